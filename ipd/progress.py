"""Progress on standard error: a bar on a terminal or in a notebook, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
_SECONDS_PER_LINE = 5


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
        self.started, self.next_line = time.monotonic(), 0.0
        self.lock = threading.Lock()

    def advance(self, units: int) -> None:
        with self.lock:
            self.done += units
            spent, share = time.monotonic() - self.started, min(self.done / self.total, 1)
            if units > 0 and (spent >= self.next_line or self.done == self.total):
                self.next_line = spent + max(_SECONDS_PER_LINE, spent / 10)
                left = f", about {duration(spent / share - spent)} left" if share < 1 else ""
                print(f"{self.label}: {share:.0%}{left}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
