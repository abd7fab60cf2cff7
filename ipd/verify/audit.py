"""Runs every check on an experiment's realizations, a few at a time."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ipd.display.progress import Advance, tracking
from ipd.errors import InputError
from ipd.experiment.plan import ENGINE_VERSION, expected_events
from ipd.kernel.rounds import play
from ipd.model.log import Chunk, Digest
from ipd.plugins.registry import available_plugins
from ipd.plugins.scorers import Scorer, rounds_per_call, scorers_for
from ipd.store.reading.catalog import Entry, Job, experiment_of, finished_jobs
from ipd.store.reading.log_reader import WINDOW, read_log
from ipd.store.reading.reader import Reader
from ipd.store.threads import Crew
from ipd.verify.findings import Fault, Verification
from ipd.verify.records import agent_faults, experiment_faults, orphan_faults, plan_faults
from ipd.verify.rules import FAULTS, LAWFUL, first_fault, open_books

_EVENTS_PER_GROUP = 4_000_000


def audit(
    reader: Reader, entry: Entry, only: int | None, rerun: bool, workers: int, progress: bool
) -> Verification:
    spec = entry.spec
    if only is not None and (owner := experiment_of(reader, only)).id != entry.id:
        raise InputError(f"Realization {only} belongs to {owner.name!r}, not to {entry.name!r}.")
    plugins = {
        name: plugin
        for name, plugin in available_plugins(spec.strategies).items()
        if plugin.hash == spec.plugin_hashes.get(name)
    }
    absent = sorted(spec.plugin_hashes.keys() - plugins.keys())
    skipped = [
        f"whether {name} chose its victims lawfully{', and its reruns' if rerun else ''}: "
        "give the plug-in, unchanged, with --plugin"
        for name in absent
    ]
    if rerun and entry.engine_version != ENGINE_VERSION:
        skipped.append(f"the reruns: this release lacks engine {entry.engine_version}")
        rerun = False
    scorers = scorers_for(plugins)

    faults = [*experiment_faults(reader, entry), *plan_faults(reader, entry, only)]
    jobs = finished_jobs(reader, entry, only)
    size = max(1, min(200, int(_EVENTS_PER_GROUP / expected_events(spec))))
    groups = (jobs[start : start + size] for start in range(0, len(jobs), size))
    crew, events = Crew(), []

    def work(own: Reader, advance: Advance) -> None:
        def step(chunk: Chunk) -> None:
            crew.check()
            events.append(chunk.events)
            advance(chunk.rounds)

        while group := crew.take(groups):
            faults.extend(agent_faults(own, group))
            for job in group:
                again = rerun and not any(m.strategy in absent for m in job.setup.agents)
                faults.extend(_log_faults(own, job, scorers, again, step))

    with tracking("Verifying", len(jobs) * spec.rounds, progress) as advance, reader.lean():
        crew.run([partial(work, reader.fork(), advance) for _ in range(workers)])
        if only is None:
            faults.extend(orphan_faults(reader))
    faults.sort(key=lambda f: (f.realization or 0, f.round is None, f.round or 0, f.check))
    return Verification(entry.name, len(jobs), sum(events), tuple(faults), tuple(skipped))


def _log_faults(
    reader: Reader,
    job: Job,
    scorers: Mapping[str, Scorer],
    rerun: bool,
    step: Callable[[Chunk], None],
) -> Iterator[Fault]:
    spec, digest = job.setup.spec, Digest()
    addresses = {name: scorer.address for name, scorer in scorers.items()}
    books = open_books(job.setup.agents, spec.ties, addresses)
    window = rounds_per_call(scorers.values(), len(books.scores)) if scorers else WINDOW
    fresh = play(job.setup, scorers, window) if rerun else None
    lawful = True
    for number, chunk in enumerate(read_log(reader, job.id, spec.rounds, window)):
        digest.add(chunk)
        if lawful:
            first = number * window + 1
            fault, round_ = first_fault(books, chunk, first, min(first + window - 1, spec.rounds))
            if not (lawful := fault == LAWFUL):
                yield Fault(job.id, round_, "rules", FAULTS[fault])
        if fresh and (differs := _first_difference(chunk, next(fresh))) is not None:
            yield Fault(job.id, differs, "rerun", "simulating again gives other events")
            fresh = None
        step(chunk)
    if digest.text() != job.digest:
        yield Fault(job.id, None, "digest", "the log does not match its digest")


def _first_difference(stored: Chunk, fresh: Chunk) -> int | None:
    rounds = []
    for one, other in zip(stored, fresh, strict=True):
        shared = min(len(one[0]), len(other[0]))
        unlike = np.any([a[:shared] != b[:shared] for a, b in zip(one, other, strict=True)], axis=0)
        row = int(unlike.argmax()) if unlike.any() else shared
        rounds += [int(table[0][row]) for table in (one, other) if row < len(table[0])]
    return min(rounds, default=None)
