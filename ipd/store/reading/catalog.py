"""Looks up experiments and realizations. Names are matched here, so they never enter SQL."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from ipd.errors import InputError, StoreError, suggestion
from ipd.experiment.plan import Setup, Shard, positions, read_shard, setup_at
from ipd.experiment.spec import Spec, from_json
from ipd.store.reading.reader import Reader

# Plain SQL that a reader and every kind of writer can run.
ENTRIES = """
    SELECT id, name, created_at, spec, engine_version, package_version, shard,
        (SELECT count(*) FROM realizations WHERE experiment_id = experiments.id)
    FROM experiments ORDER BY id
"""


@dataclass(frozen=True)
class Entry:
    """A stored experiment."""

    id: int
    name: str
    created_at: datetime
    spec_json: str
    engine_version: int
    package_version: str
    shard: Shard | None
    finished: int

    @cached_property
    def spec(self) -> Spec:
        try:
            return from_json(self.spec_json)
        except (InputError, ValueError, TypeError) as error:
            raise StoreError(f"The stored spec of {self.name!r} is damaged: {error}") from None

    @property
    def planned(self) -> int:
        return len(positions(self.spec, self.shard))


def entry_from(row: Sequence[Any]) -> Entry:
    id_, name, created_at, spec, engine, package, shard, finished = row
    created_at = datetime.fromisoformat(str(created_at))
    return Entry(
        id_, name, created_at, spec, engine, package, shard and read_shard(shard), finished
    )


def entries(reader: Reader) -> list[Entry]:
    return [entry_from(row) for row in reader.rows(ENTRIES)]


def pick(stored: Sequence[Entry], which: str | int | None) -> Entry:
    """The experiment with this name, or else this id. The latest, if `which` is None."""
    if not stored:
        raise InputError("The store has no experiment yet. Run one with `ipd-db simulate`.")
    if which is None:
        return stored[-1]
    named = [entry for entry in stored if entry.name == which]
    for entry in named or [entry for entry in stored if str(entry.id) == str(which)]:
        return entry
    near = suggestion(str(which), (entry.name for entry in stored))
    raise InputError(f"There is no experiment {which!r}.{near} `ipd-db list` shows them all.")


class Job(NamedTuple):
    """A planned realization, with the digest that its log has or must have."""

    id: int
    setup: Setup
    digest: str | None = None


def finished_jobs(reader: Reader, entry: Entry, only: int | None = None) -> list[Job]:
    rows = reader.rows(f"""
        SELECT id, position, digest
        FROM realizations JOIN planned_realizations p ON p.realization_id = id
        WHERE p.experiment_id = {entry.id} {"" if only is None else f"AND id = {only:d}"}
        ORDER BY position
    """)
    return [Job(id_, setup_at(entry.spec, position), digest) for id_, position, digest in rows]


def experiment_of(reader: Reader, realization: int) -> Entry:
    """The experiment of a finished realization."""
    for (experiment_id,) in reader.rows(
        f"SELECT experiment_id FROM realizations WHERE id = {realization:d}"
    ):
        return pick(entries(reader), experiment_id)
    if reader.rows(f"FROM planned_realizations WHERE realization_id = {realization:d}"):
        raise InputError(f"Realization {realization} is planned but not run. Use `ipd-db resume`.")
    spans = reader.rows(
        "SELECT min(id), max(id) FROM realizations GROUP BY experiment_id ORDER BY 1"
    )
    held = ", ".join(f"{low} to {high}" for low, high in spans[:10]) or "none yet"
    raise InputError(
        f"There is no realization {realization}. The store has {held}; "
        "`ipd-db list EXPERIMENT` describes them."
    )
