"""The explorer as its user holds it."""

from typing import Any

from matplotlib.figure import Figure

from flows import BarrierNewton
from flows.common.arrays import ArrayLike
from flows.common.tables import brief
from integrators import BasinMap, Run, Trajectory
from integrators.saving.atomic import PathLike

from ..pictures.saving import save_figure
from .model import Model, Settings
from .scene import Scene


class Explorer:
    """A view of one problem. Its methods do what the controls do.

    Attributes:
        figure: The matplotlib figure.
        t: The time, or the iteration, on the time slider.
    """

    def __init__(self, model: Model, figure: Figure) -> None:
        self.model, self.figure, self.t, self.drawing = model, figure, 0.0, False
        self.scene = Scene(figure)

    @property
    def settings(self) -> Settings:
        """The values of the controls, as a frozen dataclass."""
        return self.model.settings

    @property
    def flow(self) -> BarrierNewton:
        """The flow with the present c and rates."""
        return self.model.setup.flow

    @property
    def trajectories(self) -> list[Trajectory | Run]:
        """What was launched, the selected one last."""
        return [result for result in self.model.results if result is not None]

    @property
    def basins(self) -> BasinMap:
        """The basin map of the present window."""
        return self.model.setup.basins()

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

    def launch(self, point: ArrayLike) -> None:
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
        self.redraw()

    def redraw(self, resolution: int = 128) -> None:
        self.drawing = True  # so that setting the limits is not taken for a zoom
        try:
            self.scene.draw(self.model, self.t, resolution)
        finally:
            self.drawing = False

    def __repr__(self) -> str:
        return f"Explorer({self.model.lp!r}, {len(self.model.clicks)} launched)"
