"""A sign of life during a long wait."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PATIENCE = 2.0
"""The seconds after which a wait shows."""

_within = ContextVar("within a wait", default=False)


@dataclass
class Progress:
    advice: str
    done: int = 0


@contextmanager
def waiting(
    what: str, total: int | None = None, shown: bool | None = None, advice: str = ""
) -> Iterator[Progress]:
    """Show a ticking line on stderr once the wait is long, or a bar toward a `total` of `what`.

    A thread draws it, so it ticks through a compilation too. Only the outermost wait shows, and by
    default only in a terminal or a notebook. This is a decorator as well.
    """
    progress, over = Progress(advice), threading.Event()
    ticker = threading.Thread(target=_tick, args=(what, total, progress, over), daemon=True)
    if not _within.get() and (_watched() if shown is None else shown):
        ticker.start()
    token = _within.set(True)
    try:
        yield progress
    finally:
        _within.reset(token)
        over.set()
        if ticker.is_alive():
            ticker.join()


def _watched() -> bool:
    foreground = threading.current_thread() is threading.main_thread()
    return foreground and ("ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()))


def _tick(what: str, total: int | None, progress: Progress, over: threading.Event) -> None:
    begun = time.time()
    if over.wait(PATIENCE):
        return
    from tqdm import tqdm

    layout = f"{what} [{{elapsed}}]" if total is None else None
    with tqdm(None, progress.advice, total, unit=f" {what}", bar_format=layout, leave=False) as bar:
        while not bar.disable and not over.is_set():
            bar.n, bar.start_t = progress.done, begun
            bar.refresh()
            over.wait(0.25)
