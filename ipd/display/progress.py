"""Progress on standard error: a bar on a terminal or in a notebook, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from ipd.display.text import duration

Advance = Callable[[int], None]
_SECONDS_PER_LINE = 3.0


@contextmanager
def tracking(label: str, total: int, shown: bool) -> Iterator[Advance]:
    """Yields a function that any thread may call with the units of work that it has just done."""
    if not shown or not total:
        yield lambda _: None
    elif _in_a_notebook():
        # Rich draws there only with ipywidgets, which few have.
        with closing(Gauge(label)) as gauge:
            yield _Counter(gauge, total).advance
    elif sys.stderr.isatty():
        from rich import progress as rich
        from rich.console import Console

        columns = (label, rich.BarColumn(), rich.TaskProgressColumn(), rich.TimeRemainingColumn())
        console = Console(stderr=True)
        with rich.Progress(*columns, "left", console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda units: bar.advance(task, units)
    else:
        yield _Lines(label, total).advance


def _in_a_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


class Gauge:
    """One line that is written over as work goes on, or now and then a new one in a log."""

    def __init__(self, label: str) -> None:
        self._label, self._started, self._due, self._width = label, time.monotonic(), 0.0, 0
        self._in_place = _in_a_notebook() or sys.stderr.isatty()
        self._first: tuple[float, float] | None = None

    def show(self, fraction: float | None) -> None:
        """`fraction` is how much is done, if that is known."""
        spent = time.monotonic() - self._started
        if spent < self._due:
            return
        self._due = spent + (0.3 if self._in_place else max(_SECONDS_PER_LINE, spent / 10))
        line = f"{self._label}: {duration(spent)} so far"
        if fraction is not None:
            since, head_start = self._first = self._first or (spent, fraction)
            line = f"{self._label}: {int(100 * fraction)}%"
            if head_start < fraction < 1:
                pace = (spent - since) / (fraction - head_start)
                line += f", about {duration((1 - fraction) * pace)} left"
        if self._in_place:
            line, self._width = f"\r{line:<{self._width}}", len(line)
        print(line, end="" if self._in_place else "\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Wipe the line. A later `show` draws it again."""
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = 0


class _Counter:
    def __init__(self, gauge: Gauge, total: int) -> None:
        self.gauge, self.total, self.done, self.lock = gauge, total, 0, threading.Lock()

    def advance(self, units: int) -> None:
        with self.lock:
            self.done += units
            self.gauge.show(min(self.done / self.total, 1))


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
