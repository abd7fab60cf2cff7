"""Writes whole realizations, with their agents and counts, in one transaction."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ipd.errors import StoreError
from ipd.model.log import EVENT_TABLES, Chunk, Digest
from ipd.store.reading.catalog import Job
from ipd.store.writing.writer import Writer, arrow_rows, arrow_schema

_ROUNDS_PER_INSERT = 1_000_000


class Piece(NamedTuple):
    """A chunk of one realization, ready to insert."""

    job: Job
    rounds: int
    tables: dict[str, pa.RecordBatch]
    # Set on the realization's last piece.
    digest: str | None


def pieces(job: Job, chunks: Iterable[Chunk]) -> Iterator[Piece]:
    """Hash a realization's chunks and turn them into Arrow, which needs no database yet."""
    digest = Digest()
    for chunk in chunks:
        digest.add(chunk)
        yield Piece(job, chunk.rounds, as_arrow(job.id, chunk), None)
    if job.digest not in (None, digest.text()):
        raise StoreError(
            f"The log of {job.setup} in {job.setup.spec.name!r} does not match its digest, so it "
            "was not copied. `ipd-db verify` on its store finds the fault."
        )
    yield Piece(job, 0, {}, digest.text())


def as_arrow(realization_id: int, chunk: Chunk) -> dict[str, pa.RecordBatch]:
    id_ = pa.scalar(realization_id, pa.int32())
    return {
        name: pa.record_batch(
            [pa.repeat(id_, len(table[0])), *map(_column, table)], arrow_schema(name)
        )
        for name, table in zip(EVENT_TABLES, chunk, strict=True)
    }


def _column(values: NDArray[Any]) -> pa.Array:
    if values.dtype == np.bool_:
        bits = pa.py_buffer(np.packbits(values, bitorder="little"))
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
    return pa.array(values)


def record(
    writer: Writer,
    experiment_id: int,
    jobs: Sequence[Job],
    source: Iterator[Piece],
    advance: Callable[[int], None],
) -> None:
    """Take the pieces of `jobs` from `source`, and commit them all or none."""
    digests: dict[int, str] = {}
    waiting: list[Piece] = []
    rounds = 0
    with writer.recording() as recording:
        while len(digests) < len(jobs):
            piece = next(source)
            if piece.digest:
                digests[piece.job.id] = piece.digest
            else:
                waiting.append(piece)
                rounds += piece.rounds
            # A realization may be far larger than memory should hold, so it goes in by parts.
            if len(digests) == len(jobs) or rounds >= _ROUNDS_PER_INSERT:
                for name in EVENT_TABLES if waiting else ():
                    recording.add(name, pa.Table.from_batches(p.tables.pop(name) for p in waiting))
                advance(rounds)
                waiting, rounds = [], 0
        agents = [
            {"realization_id": job.id, "agent": number, **member._asdict()}
            for job in jobs
            for number, member in enumerate(job.setup.agents)
        ]
        recording.add("agents", arrow_rows("agents", agents))
        recording.add("agent_counts", recording.counts(list(digests)))
        rows = [realization_row(experiment_id, job) | {"digest": digests[job.id]} for job in jobs]
        recording.add("realizations", arrow_rows("realizations", rows))


def realization_row(experiment_id: int, job: Job) -> dict[str, Any]:
    setup = job.setup
    return {
        "id": job.id,
        "experiment_id": experiment_id,
        "environment": setup.environment,
        "strategy": setup.strategy,
        "mu": setup.mu,
        "replicate": setup.replicate,
        "n_agents": setup.spec.agents,
        "rounds": setup.spec.rounds,
    }
