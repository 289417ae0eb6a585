"""Progress on standard error: a bar in a terminal or notebook, and an occasional plain line in a log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
# The app asks the commands that it runs for frequent lines, and draws its bar from them.
_FREQUENT = bool(os.environ.get("SPATIALSMR_FREQUENT_PROGRESS"))
_SECONDS_BETWEEN_LINES = 0.5 if _FREQUENT else 30
_SECONDS_BETWEEN_TICKS = 5.0


@contextmanager
def progress_bar(description: str, total: int, *, show: bool = True) -> Iterator[Advance]:
    """Yield a function that advances the bar by a number of steps. Any thread may call it."""
    if not show or sys.stderr is None:
        yield lambda steps: None
    else:
        with (_bar if sys.stderr.isatty() or "ipykernel" in sys.modules else _lines)(description, total) as advance:
            yield advance


@contextmanager
def _bar(description: str, total: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda steps: bar.advance(task, steps)


@contextmanager
def _lines(description: str, total: int) -> Iterator[Advance]:
    """A clock writes lines too, since one step may take longer than anyone would watch a silent log."""
    done, last_line, lock, finished = 0, time.monotonic(), threading.Lock(), threading.Event()

    def write(share: float) -> None:
        print(f"{description}: {min(share, 1):.0%}", file=sys.stderr, flush=True)

    def advance(steps: int) -> None:
        nonlocal done, last_line
        with lock:
            done += steps
            if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                write(done / max(total, 1))

    def keep_time() -> None:
        while not finished.wait(_SECONDS_BETWEEN_TICKS):
            advance(0)

    if _FREQUENT:
        write(0)
    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    try:
        yield advance
    finally:
        finished.set()
        clock.join()
    if _FREQUENT:
        write(1)
