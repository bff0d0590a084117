"""The explorer's state, and the steps that change it. Nothing here traces or draws."""

from collections.abc import Hashable
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from flows import BarrierNewton, LinearProgram
from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import plane
from flows.problems.interior import start_at
from integrators.analysis.framing import frame
from integrators.batch.arguments import base_start

from ..scene.curves import checked_limits
from .settings import RATES, Click, Vector, ViewSettings, ViewSystem, restated, right_sides

_SWITCHES = [field.name for field in fields(ViewSettings) if field.type is bool]


class ViewState(NamedTuple):
    """All that undo restores. It never changes."""

    setup: ViewSystem
    clicks: tuple[Click, ...] = ()  # the last is the selected one
    wants_interior: bool = True  # whether u0 was interior when it was chosen
    u0_moved: bool = False  # since then


class Model:
    """A session with its history. Changes in a row that share a `gesture` are one step to undo."""

    def __init__(self, problem: LinearProgram | BaseFlow) -> None:
        flow = problem if isinstance(problem, BaseFlow) else BarrierNewton(problem)
        lp = flow.lp
        general = lp.general
        base = base_start(lp)
        axes = plane(lp, None)
        alpha, tau, lam = (float(flow._parameters.get(name, 1.0)) for name in RATES)
        settings = ViewSettings(
            u0=_vector(base.u),
            c=_vector(general.c),
            coordinates=(axes[0].name, axes[1].name),
            limits=(),
            alpha=alpha,
            tau=tau,
            lam=None if lam == alpha / tau else lam,
            b=_vector(right_sides(lp)),
            bounds=tuple(map(_vector, np.column_stack([general.lower, general.upper]))),
            held=_vector(lp.to_user(base.x)),
            central_path=lp.origin is not None and len(lp.names) == 2,
        )
        # The base start is the one that a click on it would launch, if that is interior.
        x0 = start_at(lp, lp.to_user(base.x))
        if x0.min() <= 0:
            x0 = base.x
        has_v = "v" in flow._variables
        v0 = base.v if has_v and base.extended(lp) else None
        self._first = framed(ViewSystem(settings=settings, lp=lp, x0=x0, v0=v0, given=flow))
        self.session = self._opening = ViewState(self._first, wants_interior=has_v)
        self._history: list[ViewState] = []
        self._undone: list[ViewState] = []
        self._gesture: Hashable = None

    @property
    def setup(self) -> ViewSystem:
        return self.session.setup

    @property
    def settings(self) -> ViewSettings:
        return self.setup.settings

    @property
    def clicks(self) -> tuple[Click, ...]:
        return self.session.clicks

    def change(self, gesture: Hashable = None, /, **changes: object) -> None:
        """Change some settings, or raise and change none. Zooming is not a step to undo."""
        old, first = self.session, self._first
        settings = replace(self.settings, **{k: self._checked(k, v) for k, v in changes.items()})
        lp, x0, v0 = old.setup.lp, old.setup.x0, old.setup.v0
        if changes.keys() & {"c", "b", "bounds"}:
            lp = restated(first.lp, settings)
        if any(getattr(settings, k) != getattr(self.settings, k) for k in ("held", "b", "bounds")):
            x0 = start_at(lp, np.array(settings.held))
        v0 = first.v0 if {"c", "u0"} <= changes.keys() else v0
        setup = ViewSystem(settings=settings, lp=lp, x0=x0, v0=v0, given=first.given)
        if "coordinates" in changes and "limits" not in changes:
            setup = framed(setup)
        new = old._replace(setup=setup)
        if "u0" in changes:
            new = new._replace(wants_interior=setup.is_dual_interior, u0_moved=False)
        elif changes.keys() & {"c", "hold_u0"} and new.wants_interior and not settings.hold_u0:
            new = _kept_interior(new)
        if new.setup.settings != self.settings:
            self._go(new, gesture, undoable=changes.keys() != {"limits"})

    def open(self) -> None:
        """Launch the base start. Where no point of the plane is interior, it keeps its own x."""
        setup = self.setup
        click = self._click(setup.base.on(setup.lp, setup.axes))
        stays = setup.start(click).x.min() > 0
        self._go(self.session._replace(clicks=(*self.clicks, click if stays else ())))
        self._opening = self.session

    def launch(self, point: ArrayLike, gesture: Hashable = None) -> None:
        self._go(self.session._replace(clicks=(*self.clicks, self._click(point))), gesture)

    def move(self, point: ArrayLike, gesture: Hashable = None) -> None:
        """Move the selected start within the plane."""
        click = tuple((dict(self.clicks[-1]) | dict(self._click(point))).items())
        if click != self.clicks[-1]:
            self._go(self.session._replace(clicks=(*self.clicks[:-1], click)), gesture)

    def select(self, number: int) -> None:
        clicks = list(self.clicks)
        if not -len(clicks) <= number < len(clicks):
            raise IndexError(f"number is {number}, and there are {len(clicks)} launches.")
        clicks.append(clicks.pop(number))
        self._go(self.session._replace(clicks=tuple(clicks)), undoable=False)

    def clear(self) -> None:
        self._go(self.session._replace(clicks=()), undoable=bool(self.clicks))

    def undo(self) -> None:
        if self._history:
            self._undone.append(self.session)
            self._go(self._history.pop(), undoable=False)

    def redo(self) -> None:
        if self._undone:
            self._history.append(self.session)
            self._go(self._undone.pop(), undoable=False)

    def reset(self) -> None:
        self._go(self._opening, undoable=self.session is not self._opening)

    def fit(self) -> None:
        self.change(limits=framed(self.setup).limits)

    def _go(self, session: ViewState, gesture: Hashable = None, undoable: bool = True) -> None:
        if undoable and (gesture is None or gesture != self._gesture):
            self._history.append(self.session)
            self._undone.clear()
        self.session, self._gesture = session, gesture

    def _click(self, point: ArrayLike) -> Click:
        values = checks.vector("point", point, 2, "axis").tolist()
        return tuple(zip(self.settings.coordinates, values, strict=True))

    def _checked(self, name: str, value: Any) -> Any:
        """A setting as `ViewSettings` holds it. The rates are checked by what is made of them."""
        lp, known = self.setup.lp, [field.name for field in fields(ViewSettings)]
        each = {"u0": "row of A", "c": "variable", "b": "row", "held": "variable"}
        if name not in known:
            raise ValueError(f"There is no setting {name!r}; choose from {', '.join(known)}.")
        if name in self.setup.idle:
            raise ValueError(f"{name} means nothing for {self.setup.flow.name!r}.")
        if name in each:
            size = len(getattr(self.settings, name))
            values = checks.numbers(name, value).ravel()
            return _vector(checks.vector(name, values, size, each[name]))
        if name in _SWITCHES and value not in (True, False):
            raise ValueError(f"{name} is {value!r}; give True or False.")
        if name == "coordinates":
            return tuple(axis.name for axis in plane(lp, value))
        if name == "limits":
            return tuple(map(_vector, checked_limits(value, 2)))
        if name == "bounds":
            general = LinearProgram.from_linprog(lp.general.c, bounds=value).general
            return tuple(map(_vector, np.column_stack([general.lower, general.upper])))
        return value


def _kept_interior(session: ViewState) -> ViewState:
    """With an interior u0, or the extended flow if there is none; and back when there is."""
    setup = session.setup
    if setup.v0 is None and setup.is_dual_interior:
        return session
    base = base_start(setup.lp, setup.x0)
    v0 = base.v if base.extended(setup.lp) else None
    if v0 is not None and setup.v0 is not None:
        return session
    moved = replace(setup, settings=replace(setup.settings, u0=_vector(base.u)), v0=v0)
    return session._replace(setup=moved, u0_moved=v0 is None)


def framed(setup: ViewSystem) -> ViewSystem:
    """With a portrait's window; outside the user's variables it is mirrored, to show every sign."""
    if all(axis.kind == "variable" for axis in setup.axes):
        box = frame(setup.lp, setup.axes, setup.base)
    else:
        radius = 2 * abs(frame(setup.lp, setup.axes, setup.base, margin=0.0)).max(axis=1)
        box = np.column_stack([-radius, radius])
    return replace(setup, settings=replace(setup.settings, limits=tuple(map(_vector, box))))


def _vector(values: np.ndarray) -> Vector:
    return tuple((np.asarray(values, float) + 0.0).tolist())
