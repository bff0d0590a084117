"""The explorer as its user holds it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import ArrayLike
from integrators import BasinMap, Run, Trajectory
from integrators.saving.atomic import PathLike

from ..pictures.saving import save_figure
from . import words
from .mapping import PATIENCE
from .model import Model
from .page import write_page
from .results import Results
from .settings import ViewSettings
from .sheet import Sheet, portrait_alone

RESOLUTION = 128


class Explorer:
    """A view of one problem. Its methods do what the controls do.

    Attributes:
        t: The time, or the iteration, on the time slider.
    """

    def __init__(self, model: Model, figure: Figure | None = None) -> None:
        self.model, self.t = model, 0.0
        self._sheet = None if figure is None else Sheet(figure)
        self._results = Results(model.session, self.t)
        # JupyterLab may answer the browser on a thread beside the cells.
        self._lock = threading.RLock()

    @property
    def settings(self) -> ViewSettings:
        """The values of the controls, as a frozen dataclass."""
        return self.model.settings

    @property
    def flow(self) -> BaseFlow:
        """The flow with the present c, b and rates."""
        return self.model.setup.flow

    @property
    def trajectories(self) -> list[Trajectory | Run]:
        """What was launched, the selected one last."""
        with self._present() as results:
            return [path for path in results.paths if path is not None]

    @property
    def basins(self) -> BasinMap:
        """The basin map of the present window, in 128 × 128 cells however long that takes."""
        with self._present() as results:
            return results.map.whole(RESOLUTION)

    @property
    def status(self) -> str:
        """The fate of the selected trajectory, the problem's optimum, and any warnings."""
        with self._present() as results:
            return words.status(results)

    @property
    def figure(self) -> Figure:
        """The matplotlib figure of the present state."""
        with self._present() as results:
            self._sheet = self._sheet or Sheet()
            return self._sheet.draw(results)

    def launch(self, point: ArrayLike) -> None:
        """Start a trajectory at a point of the plane."""
        self._change(self.model.launch, point)

    def set(self, **settings: object) -> None:
        """Change any fields of `settings`."""
        self._change(self.model.change, **settings)

    def select(self, number: int) -> None:
        """Show one launch in the panels, which moves it to the end of the list."""
        self._change(self.model.select, number)

    def undo(self) -> None:
        """Take back the last launch, change, drag, clearing or reset."""
        self._change(self.model.undo)

    def redo(self) -> None:
        """Take back the last undo."""
        self._change(self.model.redo)

    def reset(self) -> None:
        """Go back to the state in which the explorer opened."""
        self.t = 0.0
        self._change(self.model.reset)

    def clear(self) -> None:
        """Remove every trajectory."""
        self._change(self.model.clear)

    def save(self, path: PathLike, *, panels: bool = True) -> None:
        """Write the figure as `save_figure` does, or to .html a live page that needs no kernel.

        Without the `panels` it is the portrait alone. For a finer map, call `redraw` first.
        """
        with self._present() as results:
            if Path(path).suffix.lower() in (".html", ".htm"):
                write_page(results.finish(PATIENCE), path, panels)
            else:
                save_figure(self.figure if panels else portrait_alone(results), path)

    def update(self) -> None:
        """Draw the present state."""
        if self._sheet is not None:  # somebody holds the figure, so it must keep up
            with self._present() as results:
                self._sheet.draw(results)

    def redraw(self, resolution: int = RESOLUTION) -> None:
        """Draw the present state, with a map of this resolution in which every cell is computed."""
        resolution = checks.count("resolution", resolution)
        with self._present() as results:
            if self.settings.basins:
                results.map.fix(resolution)
            self.update()

    def close(self) -> None:
        """Let go of the widget and the figure. The results can still be read and saved."""
        if self._sheet is not None:
            plt.close(self._sheet.figure)
        self._sheet = None

    @contextmanager
    def _present(self) -> Iterator[Results]:
        with self._lock:
            self._results = Results(self.model.session, self.t, self._results)
            yield self._results

    def _change(self, step: Callable[..., None], /, *given: object, **named: object) -> None:
        with self._lock:
            step(*given, **named)
            self.update()

    def __repr__(self) -> str:
        return f"Explorer({self.model.setup.lp!r}, {len(self.model.clicks)} launched)"
