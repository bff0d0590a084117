"""The explorer with its widgets, which needs the extra `notebook` and a kernel."""

import io
from typing import Any

import numpy as np

from integrators import iterate
from integrators.analysis.framing import State
from integrators.analysis.regions import region_through
from integrators.analysis.slices import singular_curves

from ..layers import style
from .controls import Controls
from .model import Model
from .scene import SIZE
from .view import Explorer


class LiveExplorer(Explorer):
    def __init__(self, model: Model) -> None:
        super().__init__(model, style.Journal(SIZE))
        self._warmed: set[tuple[str, tuple[str, str]]] = set()
        self.controls = Controls(self)

    def update(self) -> None:
        self._warm()
        super().update()
        self.controls.refresh()

    def redraw(self, resolution: int = 128) -> None:
        super().redraw(resolution)
        self.figure.canvas.draw_idle()

    def _warm(self) -> None:
        """Compile now what a click would need with this method and these axes."""
        setup, lp = self.model.setup, self.model.lp
        key = self.settings.method, self.settings.coordinates
        if key not in self._warmed:
            self._warmed.add(key)
            x0, u0, v0 = np.ones(lp.n), np.zeros(lp.m), np.ones(lp.n)
            singular_curves(lp, region_through(lp, setup.axes, setup.limits, State(x0, u0, v0)))
            setup.follow((tuple(zip(self.settings.coordinates, self.model.home, strict=True)),))
            if setup.rule is not None:
                iterate(lp, x0, u0, setup.rule, 2, v0=v0)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, object]:
        """The widgets, with a picture for readers who have no kernel."""
        picture = io.BytesIO()
        self.figure.savefig(picture, format="png", dpi=90)
        still = {"image/png": picture.getvalue(), "text/plain": repr(self)}
        return self.controls.root._repr_mimebundle_(**options) | still
