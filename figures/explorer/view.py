"""The explorer as its user holds it."""

import io
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from flows import BarrierNewton, LinearProgram
from flows.tables import brief
from integrators import BasinMap, Run, Trajectory, iterate
from integrators.atomic import PathLike

from .. import views
from ..saving import save_figure
from .model import Model, Settings
from .scene import SIZE, Scene

if TYPE_CHECKING:
    from .controls import Controls

STATIC = (
    "This is a static picture: for the live explorer, install the extra with "
    "pip install '.[notebook]' in the checkout, and call explore in JupyterLab."
)


class Explorer:
    """A view of one problem. Its methods do what the controls do.

    Attributes:
        figure: The matplotlib figure.
        t: The time, or the iteration, on the time slider.
    """

    def __init__(self, model: Model, live: bool) -> None:
        self.model, self.t, self.drawing = model, 0.0, False
        self.figure = Figure(SIZE) if live else plt.figure(figsize=SIZE)
        self.scene = Scene(self.figure)
        self.controls: Controls | None = None
        self._warmed: set[tuple] = set()
        if live:
            from . import controls

            self.controls = controls.Controls(self)
        self.update()

    @property
    def settings(self) -> Settings:
        """The values of the controls, as a frozen dataclass."""
        return self.model.settings

    @property
    def flow(self) -> BarrierNewton:
        """The flow with the present c and rates."""
        return self.model.world.flow

    @property
    def trajectories(self) -> list[Trajectory | Run]:
        """What was launched, the selected one last."""
        return [result for result in self.model.results if result is not None]

    @property
    def basins(self) -> BasinMap:
        """The basin map of the present window."""
        return self.model.world.basins()

    @property
    def status(self) -> str:
        """The fate of the selected trajectory, in words."""
        if not self.model.clicks:
            return "Click in the portrait to launch a trajectory."
        start = f"From {brief([value for _, value in self.model.clicks[-1]], 3)}"
        result = self.model.results[-1]
        if result is None:
            return f"{start}: not an interior start, as this rule needs."
        end = f" at {brief(result.variables[-1].round(6), 4)}" * (result.fate == "converged")
        steps = f" after {result.steps} steps" if isinstance(result, Run) else ""
        return f"{start}: {result.fate}{end}{steps}; {result.reason}."

    def launch(self, point: Any) -> None:
        """Start a trajectory at a point of the plane."""
        self.model.launch(point)
        self.update()

    def set(self, **settings: Any) -> None:
        """Change any fields of `settings`."""
        self.model.change(**settings)
        self.update()

    def select(self, number: int) -> None:
        """Show one launch in the panels, which moves it to the end of the list."""
        self.model.select(number)
        self.update()

    def undo(self) -> None:
        """Take back the last launch, change or clearing."""
        self.model.undo()
        self.update()

    def clear(self) -> None:
        """Remove every trajectory."""
        self.model.clear()
        self.update()

    def save(self, path: PathLike) -> None:
        """Write the figure, as `save_figure` does."""
        save_figure(self.figure, path)

    def update(self) -> None:
        self._warm()
        self.redraw()
        if self.controls is not None:
            self.controls.refresh()

    def redraw(self, resolution: int = 128) -> None:
        self.drawing = True  # so that setting the limits is not taken for a zoom
        try:
            self.scene.draw(self.model, self.t, resolution)
        finally:
            self.drawing = False
        if self.controls is not None:
            self.figure.canvas.draw_idle()

    def _warm(self) -> None:
        """Compile now what a click would need with this method and these axes."""
        world, lp = self.model.world, self.model.lp
        key = self.settings.method, self.settings.coordinates
        if self.controls is not None and key not in self._warmed:
            self._warmed.add(key)
            x0, u0, v0 = np.ones(lp.n), np.zeros(lp.m), np.ones(lp.n)
            views.singular_through(lp, world.axes, world.limits, x0, u0, v0)
            world.follow((tuple(zip(self.settings.coordinates, self.model.home, strict=True)),))
            if world.rule is not None:
                iterate(lp, x0, u0, world.rule, 2, v0=v0)

    def __repr__(self) -> str:
        return f"Explorer({self.model.lp!r}, {len(self.model.clicks)} launched)"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widgets, with a picture for readers who have no kernel."""
        if self.controls is None:
            return {"text/plain": repr(self)}
        picture = io.BytesIO()
        self.figure.savefig(picture, format="png", dpi=90)
        still = {"image/png": picture.getvalue(), "text/plain": repr(self)}
        return self.controls.root._repr_mimebundle_(**options) | still


def explore(problem: LinearProgram | BarrierNewton, **settings: Any) -> Explorer:
    """A live view of a problem's flow and discrete methods, for JupyterLab.

    Args:
        problem: A problem, or a flow whose rates are the first to be shown.
        settings: First values of `alpha`, `tau`, `lam`, `u0`, `c`, `coordinates`, `limits`,
            `method`, `rho`, `kappa` and `omega`.

    Without the extra `notebook`, or outside a kernel, it draws a static picture and says so.
    """
    model = Model(problem)
    model.change(**settings)
    model.launch(model.home)
    live = _live()
    if not live:
        print(STATIC)
    return Explorer(model, live)


def _live() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        with suppress(ImportError):
            from . import controls  # noqa: F401

            return True
    return False
