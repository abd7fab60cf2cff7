"""Figures that need the events themselves read a sample of realizations, and say so."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from ipd.analytics.queries import BY_STRATEGY
from ipd.analytics.views import among
from ipd.display.progress import tracking
from ipd.display.table import Table
from ipd.display.text import counted
from ipd.errors import InputError
from ipd.figures.paper import main_environment
from ipd.model.numbers import show, show_grid
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored, finished

# About as many events as each figure can read in a few seconds.
_EVENTS = 17_000_000
_MOST_REALIZATIONS = 200
# With fewer, intervals are so wide that they hide the lines.
_REPLICATES_FOR_BANDS = 5
# Memories are large enough for grudges to last, and still too small for everyone.
_TELLING_MU = 0.7


class Sampling(NamedTuple):
    """The user's choices: replicates a cell, and the mu of the figures that show only one."""

    replicates: int | None
    mu: float | None
    progress: bool


class Sample(NamedTuple):
    jobs: Sequence[Stored]
    note: str
    progress: bool
    banded: bool

    def band(self, measure: str) -> str:
        """The prefix of the columns that hold a measure's band, or of none."""
        return measure if self.banded else "no band"


def draw_sample(reader: Reader, entry: Entry, sampling: Sampling, *, one_mu: bool) -> Sample:
    """The first replicates, at every mu or at one. The choice never looks at a result."""
    environment = main_environment(reader, entry)
    jobs = [
        job
        for job in finished(reader, entry)
        if entry.plan.cells[job.slot.cell]["environment"] == environment
    ]
    grid = sorted({entry.plan.cells[job.slot.cell]["mu"] for job in jobs})
    curves = len({entry.plan.cells[job.slot.cell]["strategy"] for job in jobs})
    affordable = min(int(_EVENTS / (sum(entry.plan.events) / entry.spec.cells)), _MOST_REALIZATIONS)
    if sampling.mu not in (None, *grid):
        raise InputError(
            f"{entry.name!r} has results at mu = {show_grid(tuple(grid))}, not at {sampling.mu}."
        )
    if one_mu:
        wanted = _TELLING_MU if sampling.mu is None else sampling.mu
        grid, affordable = [min(grid, key=lambda mu: abs(mu - wanted))], affordable // 2
    elif sampling.replicates is None:
        grid = grid[:: -(-len(grid) // max(affordable // curves, 3))]
    jobs = [job for job in jobs if entry.plan.cells[job.slot.cell]["mu"] in grid]
    replicates = sorted({job.slot.replicate for job in jobs})
    kept = replicates[: sampling.replicates or max(affordable // (len(grid) * curves), 1)]
    chosen = [job for job in jobs if job.slot.replicate <= kept[-1]]
    where = f"at μ = {show(grid[0])}" if len(grid) == 1 else f"at each of {len(grid)} values of μ"
    which = f"replicates {kept[0]} to {kept[-1]}" if kept[1:] else f"replicate {kept[0]}"
    share = f"{len(chosen):,} of the experiment's {counted(entry.finished, 'realization')}"
    note = f"From the logs of {share}: {environment}, {which} {where}."
    banded = len(kept) >= _REPLICATES_FOR_BANDS
    return Sample(chosen, note + " Bands are 95 % intervals." * banded, sampling.progress, banded)


def averaged(
    reader: Reader, sample: Sample, view: str, keys: str, measures: Sequence[str]
) -> tuple[str, Table]:
    """A view's measures, averaged over the sample: the SQL, and its result."""
    columns = "".join(
        f",\n    avg(s.{m}) AS {m}"
        + "".join(
            f",\n    avg(s.{m}) {sign} student_t95(count(s.{m}) - 1)"
            f" * stddev_samp(s.{m}) / sqrt(count(s.{m})) AS {m}_{end}"
            for sign, end in (("-", "low"), ("+", "high"))
        )
        for m in measures
    )
    query = (
        f"SELECT mu, s.strategy, {keys}count(*) AS realizations{columns}\n"
        "FROM sampled s JOIN realizations r ON r.id = s.realization_id\n"
        f"GROUP BY mu, {keys}s.strategy\n"
        f"ORDER BY {BY_STRATEGY.replace('strategy', 's.strategy')}, {keys}mu"
    )
    # One realization at a time gives the same rows in far less memory.
    parts = []
    with tracking(f"Reading logs for {view}", len(sample.jobs), sample.progress) as advance:
        for job in sample.jobs:
            parts.append(reader.arrow(f"FROM {view} WHERE realization_id = {job.id}"))
            advance(1)
    reader.connection.register("sampled", pa.concat_tables(parts))
    source = f"WITH sampled AS (FROM {view} WHERE {among(job.id for job in sample.jobs)})\n"
    return source + query, Table(reader.arrow(query))
