"""The explorer as its user holds it."""

import threading

from matplotlib.figure import Figure

from flows import BarrierNewton
from flows.common import checks
from flows.common.arrays import ArrayLike
from integrators import BasinMap, Run, Trajectory
from integrators.saving.atomic import PathLike

from ..pictures.saving import save_figure
from . import words
from .budget import Budget
from .frame import FINAL, MAP_SIZES, Frame, Pace
from .model import Model
from .scene import Scene, portrait_alone
from .settings import Settings

RESOLUTION = 128


class Explorer:
    """A view of one problem. Its methods do what the controls do.

    Attributes:
        figure: The matplotlib figure.
        t: The time, or the iteration, on the time slider.
    """

    _pace = FINAL

    def __init__(self, model: Model, figure: Figure) -> None:
        self.model, self.figure, self.t = model, figure, 0.0
        self.scene, self.budget = Scene(figure), Budget()
        self.lock = threading.RLock()  # over the figure, which a live view draws from a thread

    @property
    def settings(self) -> Settings:
        """The values of the controls, as a frozen dataclass."""
        return self.model.settings

    @property
    def flow(self) -> BarrierNewton:
        """The flow with the present c, b and rates."""
        return self.model.setup.flow

    @property
    def trajectories(self) -> list[Trajectory | Run]:
        """What was launched, the selected one last."""
        return [result for result in self._frame(FINAL).results if result is not None]

    @property
    def basins(self) -> BasinMap:
        """The basin map of the present window, in 128 × 128 cells however long that takes."""
        return self._frame(FINAL).basins_at(RESOLUTION)

    @property
    def status(self) -> str:
        """The fate of the selected trajectory, the problem's optimum, and any warnings."""
        pace = self._pace._replace(trajectories=FINAL.trajectories, detail=0.0)
        return words.status(self._frame(pace).complete())

    def launch(self, point: ArrayLike) -> None:
        """Start a trajectory at a point of the plane."""
        self.model.launch(point)
        self.update()

    def set(self, **settings: object) -> None:
        """Change any fields of `settings`."""
        self.model.change(**settings)
        self.update()

    def select(self, number: int) -> None:
        """Show one launch in the panels, which moves it to the end of the list."""
        self.model.select(number)
        self.update()

    def undo(self) -> None:
        """Take back the last launch, change, drag or clearing."""
        self.model.undo()
        self.update()

    def clear(self) -> None:
        """Remove every trajectory."""
        self.model.clear()
        self.update()

    def save(self, path: PathLike, *, panels: bool = True) -> None:
        """Write the figure as `save_figure` does; without the `panels`, the portrait alone."""
        frame = self._frame(FINAL._replace(detail=0.5, cells=MAP_SIZES[-1])).complete()
        with self.lock:
            self.scene.draw(frame)
            save_figure(self.figure if panels else portrait_alone(frame, self.scene.plane), path)

    def update(self) -> None:
        """Draw the present state, with as fine a map as takes a moment."""
        self.budget.begin_frame()
        self._show(self._frame(self._pace))

    def redraw(self, resolution: int = RESOLUTION) -> None:
        """Draw the present state, with a map of this resolution."""
        frame, size = self._frame(self._pace), checks.count("resolution", resolution)
        if self.settings.basins:
            frame.basins = frame.basins_at(size)
        self._show(frame)

    def _frame(self, pace: Pace) -> Frame:
        return Frame(self.model.session, self.t, self.budget, pace)

    def _show(self, frame: Frame) -> None:
        frame.complete()
        with self.lock:
            self.scene.draw(frame)

    def __repr__(self) -> str:
        return f"Explorer({self.model.setup.lp!r}, {len(self.model.clicks)} launched)"
