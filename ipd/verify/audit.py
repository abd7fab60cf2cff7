"""Runs every check on an experiment's realizations, a few at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from ipd.display.progress import Advance, tracking
from ipd.errors import InputError, worded
from ipd.experiment.plan import ENGINE_VERSION
from ipd.kernel.rounds import play
from ipd.model.log import Chunk, Digest
from ipd.model.setup import Setup
from ipd.plugins.registry import available_plugins
from ipd.plugins.scorers import Scorer, rounds_per_call, scorers_for
from ipd.store.reading.catalog import Entry, experiment_of
from ipd.store.reading.log_reader import WINDOW, read_logs
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored, batches, finished
from ipd.store.threads import Crew
from ipd.verify.books import open_books
from ipd.verify.cast import casts
from ipd.verify.findings import Fault, Verification
from ipd.verify.records import NOT_AS_PLANNED, experiment_faults, orphan_faults, plan_faults
from ipd.verify.rules import FAULTS, LAWFUL, first_fault

_ROUNDS_PER_GROUP = 2_500_000


def audit(
    reader: Reader, entry: Entry, only: int | None, rerun: bool, workers: int, progress: bool
) -> Verification:
    spec = entry.spec
    if only is not None and (owner := experiment_of(reader, only)).id != entry.id:
        raise InputError(f"Realization {only} belongs to {owner.name!r}, not to {entry.name!r}.")
    plugins = {
        name: plugin
        for name, plugin in available_plugins(spec.strategies, spec.plugin_hashes).items()
        if plugin.hash == spec.plugin_hashes.get(name)
    }
    absent = sorted(spec.plugin_hashes.keys() - plugins.keys())
    skipped = [
        f"whether {name} chose its victims lawfully{', and its reruns' if rerun else ''}: "
        f"give the plug-in, unchanged, with {worded('--plugin', 'load_plugin')}"
        for name in absent
    ]
    if rerun and entry.engine_version != ENGINE_VERSION:
        skipped.append(f"the reruns: this release lacks engine {entry.engine_version}")
        rerun = False
    scorers = scorers_for(plugins)

    faults = [*experiment_faults(reader, entry), *plan_faults(reader, entry, only)]
    chosen = finished(reader, entry, only)
    lineage = finished(reader, entry) if only is not None and spec.generations else chosen
    held = {one.slot: one for one in lineage} if spec.generations else {}
    # A row that names no cell has its fault already, and nothing to be checked against.
    placed = [one for one in chosen if 0 <= one.slot.cell < spec.cells]
    for place, one in enumerate(placed):
        if one.rounds != (rounds := entry.plan.rounds[one.slot.cell]):
            faults.append(Fault(one.id, None, "records", NOT_AS_PLANNED))
            placed[place] = one._replace(rounds=rounds)
    groups, crew, events = batches(placed, _ROUNDS_PER_GROUP), Crew(), []

    def work(own: Reader, advance: Advance) -> None:
        def step(chunk: Chunk) -> None:
            crew.check()
            events.append(chunk.events)
            advance(chunk.rounds)

        while group := crew.take(groups):
            most = max(one.n_agents for one in group)
            window = rounds_per_call(scorers.values(), most) if scorers else WINDOW
            logs = read_logs(own, group, window)
            for one, cast, log in zip(
                group, casts(own, entry.plan, group, held), logs, strict=True
            ):
                fresh = None
                if rerun and cast.due and not (absent and {*absent} & {*cast.due.agents.strategy}):
                    fresh = play(cast.due, scorers, window)
                faults.extend(cast.faults)
                faults.extend(_log_faults(one, cast.stored, log, window, scorers, fresh, step))

    rounds = sum(one.rounds for one in placed)
    with tracking("Verifying", rounds, progress) as advance, reader.lean():
        crew.run([partial(work, reader.fork(), advance) for _ in range(workers)])
        if only is None:
            faults.extend(orphan_faults(reader))
    faults = sorted(set(faults), key=_order)
    return Verification(entry.name, len(chosen), sum(events), tuple(faults), tuple(skipped))


def _order(fault: Fault) -> tuple[int, bool, int, str, str]:
    when = fault.round
    return fault.realization or 0, when is None, when or 0, fault.check, fault.message


def _log_faults(
    one: Stored,
    setup: Setup,
    log: Iterable[Chunk],
    window: int,
    scorers: Mapping[str, Scorer],
    fresh: Iterator[Chunk] | None,
    step: Callable[[Chunk], None],
) -> Iterator[Fault]:
    books = open_books(setup, {name: scorer.address for name, scorer in scorers.items()})
    digest, lawful = Digest(), True
    for number, chunk in enumerate(log):
        digest.add(chunk)
        if lawful:
            first = number * window + 1
            fault, round_ = first_fault(books, chunk, first, min(first + window - 1, one.rounds))
            if not (lawful := fault == LAWFUL):
                yield Fault(one.id, round_, "rules", FAULTS[fault])
        again = fresh and next(fresh, None)
        if again and (differs := _first_difference(chunk, again)) is not None:
            yield Fault(one.id, differs, "rerun", "simulating again gives other events")
            fresh = None
        step(chunk)
    if digest.text() != one.digest:
        yield Fault(one.id, None, "digest", "the log does not match its digest")


def _first_difference(stored: Chunk, fresh: Chunk) -> int | None:
    rounds = []
    for one, other in zip(stored, fresh, strict=True):
        shared = min(len(one[0]), len(other[0]))
        unlike = np.any([a[:shared] != b[:shared] for a, b in zip(one, other, strict=True)], axis=0)
        row = int(unlike.argmax()) if unlike.any() else shared
        rounds += [int(table[0][row]) for table in (one, other) if row < len(table[0])]
    return min(rounds, default=None)
