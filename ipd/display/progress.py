"""Progress on standard error: a bar on a terminal or in a notebook, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ipd.display.text import duration

Advance = Callable[[int], None]
_SECONDS_PER_LINE = 3.0


@contextmanager
def tracking(label: str, total: int, shown: bool) -> Iterator[Advance]:
    """Yields a function that any thread may call with the units of work that it has just done."""
    if not shown or not total:
        yield lambda _: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich import progress as rich
        from rich.console import Console

        columns = (label, rich.BarColumn(), rich.TaskProgressColumn(), rich.TimeRemainingColumn())
        console = Console(stderr=True)
        with rich.Progress(*columns, "left", console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda units: bar.advance(task, units)
    else:
        yield _Lines(label, total).advance


class _Lines:
    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        # The pace is measured from the first piece of work on, which leaves start-up out of it.
        self.first: tuple[float, int] | None = None
        self.next_line, self.lock = _SECONDS_PER_LINE, threading.Lock()

    def advance(self, units: int) -> None:
        with self.lock:
            if not units or self.done >= self.total:
                return
            self.done += units
            started, head_start = self.first = self.first or (time.monotonic(), self.done)
            spent, left = time.monotonic() - started, self.total - self.done
            if left <= 0:
                print(f"{self.label}: 100%", file=sys.stderr, flush=True)
            elif spent >= self.next_line:
                self.next_line = spent + max(_SECONDS_PER_LINE, spent / 10)
                wait = duration(left * spent / (self.done - head_start))
                line = f"{self.label}: {100 * self.done // self.total}%, about {wait} left"
                print(line, file=sys.stderr, flush=True)
