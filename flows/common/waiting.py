"""Show progress, or just the time that has passed, during a long wait."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PATIENCE = 2.0
"""The seconds after which a wait shows."""

_REDRAW_INTERVAL = 0.25
"""The seconds between redraws, few enough that a clock of whole seconds ticks evenly."""

_within_wait = ContextVar("within a wait", default=False)


@dataclass
class Progress:
    """What the waiting code tells the thread that draws."""

    advice: str  # the text in front of the bar
    done: int = 0  # how much of the total is finished


@contextmanager
def waiting(
    what: str, total: int | None = None, shown: bool | None = None, advice: str = ""
) -> Iterator[Progress]:
    """Show a ticking line on stderr once the wait is long, or a bar toward a `total` of `what`.

    A thread draws it, so it ticks through a compilation too. Only the outermost wait shows, and by
    default only in a terminal or a notebook. This is a decorator as well.
    """
    progress = Progress(advice=advice)
    finished = threading.Event()
    ticker = threading.Thread(target=_tick, args=(what, total, progress, finished), daemon=True)
    if _should_show(shown):
        ticker.start()
    token = _within_wait.set(True)
    try:
        yield progress
    finally:
        _within_wait.reset(token)
        finished.set()
        if ticker.is_alive():
            ticker.join()


def _should_show(shown: bool | None) -> bool:
    """Whether to show a wait. If the caller left that open, whether a person is likely to watch."""
    if _within_wait.get():
        return False
    if shown is not None:
        return shown
    if threading.current_thread() is not threading.main_thread():
        return False
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def _tick(what: str, total: int | None, progress: Progress, finished: threading.Event) -> None:
    """Draw the line from `PATIENCE` seconds on, and erase it when the wait is `finished`."""
    start_time = time.time()
    if finished.wait(PATIENCE):
        return
    from tqdm import tqdm  # a short wait need not pay for this import

    layout = f"{what} [{{elapsed}}]" if total is None else None
    bar = tqdm(desc=progress.advice, total=total, unit=f" {what}", bar_format=layout, leave=False)
    with bar:
        while not bar.disable and not finished.is_set():
            bar.n = progress.done
            bar.start_t = start_time  # the clock counts from the start of the wait, not of the bar
            bar.refresh()
            finished.wait(_REDRAW_INTERVAL)
