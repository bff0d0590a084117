"""A slider that the program can move without hearing its own move back as the user's."""

from collections.abc import Callable

import ipywidgets as widgets
import numpy as np


class Slider(widgets.FloatSlider):
    """Calls `action` with each value that the user chooses, also in the middle of a drag."""

    def __init__(self, text: str, low: float, high: float, action: Callable[[float], None]) -> None:
        super().__init__(description=text.replace("$", r"\$"), tooltip=text)
        self._showing = False
        self._span(low, high)
        self.observe(lambda change: self._chosen(change["old"], change["new"], action), "value")

    def _span(self, low: float, high: float, step: float | None = None) -> None:
        """At least this range, by default in some hundreds of round steps."""
        step = step or float(10.0 ** np.floor(np.log10((high - low) / 200)))
        ends = np.floor(low / step + 1e-9) * step, np.ceil(high / step - 1e-9) * step
        digits = max(-int(np.floor(np.log10(step) + 1e-9)), 0)
        look = f".{digits}f" if digits < 5 and max(np.abs(ends)) < 1e6 else ".1e"
        value = float(np.clip(self.value, *ends))
        self._quietly(min=ends[0], max=ends[1], step=step, value=value, readout_format=look)

    def show(self, value: float) -> None:
        """Go to the step nearest to a value, with a wider range if need be."""
        if not self.min <= value <= self.max:
            rate, room = self.min > 0, (self.max - self.min) / 4  # a rate must not reach zero
            low, high = min(self.min, value - room * (not rate)), max(self.max, value + room)
            self._span(low, high, min(self.step, low) if rate and low > 0 else None)
        if abs(value - self.value) > self.step / 2:
            self._quietly(value=round(value / self.step) * self.step)

    def _quietly(self, **traits: object) -> None:
        """A browser reports whatever moves a continuous slider, and the report would come late."""
        if any(getattr(self, name) != value for name, value in traits.items()):
            self._showing = True
            with self.hold_sync(), self.hold_trait_notifications():
                self.continuous_update = False
                for name, value in traits.items():
                    setattr(self, name, value)
            self.continuous_update, self._showing = True, False

    def _chosen(self, old: float, new: float, action: Callable[[float], None]) -> None:
        if not self._showing and abs(new - old) > self.step / 4:  # less is the browser's rounding
            action(float(f"{new:.12g}") if abs(new) > self.step / 4 else 0.0)
