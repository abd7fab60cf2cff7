"""Copies experiments from store to store, through the pipeline that simulated ones take."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ipd.display.progress import tracking
from ipd.errors import InputError, StoreError
from ipd.experiment.plan import Shard
from ipd.experiment.spec import differences
from ipd.model.log import Chunk
from ipd.run.estimate import check_room
from ipd.run.pipeline import write_all
from ipd.store.backends.backend import Backend
from ipd.store.backends.shards import Shards
from ipd.store.reading.catalog import Entry, Job, entries, finished_jobs
from ipd.store.reading.log_reader import read_log
from ipd.store.reading.reader import Reader
from ipd.store.writing.experiments import add_experiment, planned_jobs, stored_entries, top_up


class Merged(NamedTuple):
    source: str
    experiment: str
    copied: int
    already_there: int


def merge(
    sources: Sequence[Backend], target: Backend, workers: int, progress: bool
) -> list[Merged]:
    _check_names(sources, target)
    merged = []
    for source in sources:
        with source.read() as reader, reader.lean(200):
            for entry in entries(reader):
                jobs = finished_jobs(reader, entry)
                copied = sum(
                    _copy(reader, entry, jobs, file, shard, workers, progress)
                    for file, shard in _destinations(target, entry)
                )
                merged.append(Merged(source.label, entry.name, copied, len(jobs) - copied))
    return merged


def _check_names(sources: Sequence[Backend], target: Backend) -> None:
    """Before anything is written: a name must mean one experiment in all the stores."""
    written = {file.identity() for file in (target, *target.files())}
    for source in sources:
        if written & {file.identity() for file in (source, *source.files())}:
            raise InputError(f"{source.label} is, or is part of, the target. Choose another --db.")
    seen: dict[str, tuple[str, Entry]] = {}
    for store in [*([target] if target.exists() else []), *sources]:
        with store.read() as reader:
            for entry in entries(reader):
                _check_same(*seen.setdefault(entry.name, (store.label, entry)), store.label, entry)


def _check_same(first_label: str, first: Entry, label: str, entry: Entry) -> None:
    changed = differences(first.spec, entry.spec, ignore=["realizations"])
    if changed or first.engine_version != entry.engine_version:
        raise InputError(
            f"{first_label} and {label} hold different experiments named {entry.name!r}: they "
            f"differ in {', '.join(changed) or 'engine version'}. Keep them in separate stores."
        )


def _destinations(target: Backend, entry: Entry) -> list[tuple[Backend, Shard | None]]:
    if not isinstance(target, Shards):
        return [(target, None)]
    target.path.expanduser().mkdir(parents=True, exist_ok=True)
    return [(file, shard) for shard, file in target.layout(entry.spec).items()]


def _copy(
    reader: Reader,
    original: Entry,
    jobs: Sequence[Job],
    target: Backend,
    shard: Shard | None,
    workers: int,
    progress: bool,
) -> int:
    spec, at_source = original.spec, {job.setup.position: job for job in jobs}
    with target.write(create=True) as writer:
        entry = next((e for e in stored_entries(writer) if e.name == original.name), None)
        if entry is None:
            where = f"WHERE experiment_id = {original.id}"
            sources = dict(reader.rows(f"SELECT name, source FROM plugins {where}"))
            ids = dict(
                reader.rows(f"SELECT position, realization_id FROM planned_realizations {where}")
            )
            entry = add_experiment(writer, spec, sources, shard, original, ids)
        _check_same(target.label, entry, "the source", original)
        if entry.shard and not shard:
            raise InputError(
                f"{target.label} holds one shard. Merge into its folder, or a new store."
            )
        writer.occupy(entry.id, alone=False)
        todo = []
        for job in planned_jobs(writer, top_up(writer, entry, spec.realizations)):
            found = at_source.get(job.setup.position)
            if found and not job.digest:
                todo.append(job._replace(digest=found.digest))
            elif found and found.digest != job.digest:
                raise StoreError(
                    f"The two stores have different digests for {job.setup} in {entry.name!r}. "
                    "Run `ipd-db verify --rerun` on each to find the damaged one."
                )
        check_room(spec, target, len(todo))

        def log_of(job: Job) -> Iterator[Chunk]:
            return read_log(reader.fork(), at_source[job.setup.position].id, spec.rounds)

        with tracking("Copying", len(todo) * spec.rounds, progress) as advance:
            write_all(writer, entry.id, todo, log_of, workers, advance)
    return len(todo)
