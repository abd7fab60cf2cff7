"""Moves logs into a store, in lanes: a thread that makes events, a queue, a thread that writes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from ipd.display.progress import Advance
from ipd.experiment.plan import expected_events
from ipd.model.log import Chunk
from ipd.store.reading.catalog import Job
from ipd.store.threads import Crew, Pipe
from ipd.store.writing.recording import Piece, pieces, record
from ipd.store.writing.writer import Writer

Source = Callable[[Job], Iterable[Chunk]]
_QUEUED_PIECES = 6
# Bounds a transaction of very small realizations, and PostgreSQL's table of locks with it.
_MOST_PER_COMMIT = 200


def write_all(
    writer: Writer,
    experiment_id: int,
    jobs: Sequence[Job],
    source: Source,
    workers: int,
    advance: Advance,
    slow: bool = False,
) -> None:
    """Write every job that no other process has. A slow source has each one committed at once."""
    if not jobs:
        return
    lanes = min(workers, writer.lanes, len(jobs))
    fits = int(writer.events_per_commit / expected_events(jobs[0].setup.spec))
    blocks = _blocks(jobs, lanes, 1 if slow else min(max(fits, 1), _MOST_PER_COMMIT))
    crew = Crew()

    def make() -> Iterator[tuple[Sequence[Job], Piece]]:
        while block := crew.take(blocks):
            claimed = set(writer.claim([job.id for job in block]))
            block = [job for job in block if job.id in claimed]
            yield from ((block, piece) for job in block for piece in pieces(job, source(job)))

    def write(pipe: Pipe[tuple[Sequence[Job], Piece]]) -> None:
        for block, first in pipe:
            record(writer, experiment_id, block, chain([first], (p for _, p in pipe)), advance)
            writer.release([job.id for job in block])

    pipes = [Pipe[tuple[Sequence[Job], Piece]](crew, _QUEUED_PIECES) for _ in range(lanes)]
    crew.run([task for p in pipes for task in (partial(p.fill, make()), partial(write, p))])


def _blocks(jobs: Sequence[Job], lanes: int, most: int) -> Iterator[Sequence[Job]]:
    """Runs of neighbouring ids, one transaction each, in a number that the lanes share evenly."""
    count = min(-(-len(jobs) // (most * lanes)) * lanes, len(jobs))
    return (jobs[len(jobs) * i // count : len(jobs) * (i + 1) // count] for i in range(count))
