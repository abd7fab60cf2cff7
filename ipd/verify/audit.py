"""Runs every check on an experiment's realizations, a few at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from ipd.display.progress import Advance, tracking
from ipd.errors import InputError, worded
from ipd.experiment.plan import ENGINE_VERSION
from ipd.experiment.users_rules import rules_of
from ipd.kernel.world import play
from ipd.model.log import Chunk, Digest
from ipd.model.setup import Setup
from ipd.plugins.compiling import Rule, compile_rules, rounds_per_call
from ipd.plugins.registry import available_plugins
from ipd.store.reading.catalog import Entry, experiment_of
from ipd.store.reading.log_reader import WINDOW, read_logs
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored, batches, finished
from ipd.store.threads import ThreadGroup
from ipd.verify.findings import Fault, Verification
from ipd.verify.lineup import lineups
from ipd.verify.memories import conduct_of, empty_memories
from ipd.verify.records import NOT_AS_PLANNED, experiment_faults, orphan_faults, plan_faults
from ipd.verify.rules import FAULTS, LAWFUL, first_fault

_ROUNDS_PER_GROUP = 2_500_000
_UNCHECKED = {
    "strategy": "whether {} chose its victims lawfully",
    "play": "whether the moves of {} are its own",
    "refusal": "whether {} refused and played lawfully",
}


def audit(
    reader: Reader, entry: Entry, only: int | None, rerun: bool, workers: int, progress: bool
) -> Verification:
    spec = entry.spec
    if only is not None and (owner := experiment_of(reader, only)).id != entry.id:
        raise InputError(f"Realization {only} belongs to {owner.name!r}, not to {entry.name!r}.")
    plugins = {
        name: plugin
        for name, plugin in available_plugins(list(spec.plugin_hashes), spec.plugin_hashes).items()
        if plugin.hash == spec.plugin_hashes.get(name)
    }
    absent = sorted(rule for rule in rules_of(spec) if rule[1] not in plugins)
    skipped = [
        f"{_UNCHECKED[decision].format(name)}{', and its reruns' if rerun else ''}: "
        f"give the plug-in, unchanged, with {worded('--plugin', 'load_plugin')}"
        for decision, name in absent
    ]
    if rerun and entry.engine_version != ENGINE_VERSION:
        skipped.append(f"the reruns: this release lacks engine {entry.engine_version}")
        rerun = False
    rules = compile_rules(plugins)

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
    groups, threads, events = batches(placed, _ROUNDS_PER_GROUP), ThreadGroup(), []

    def work(own: Reader, advance: Advance) -> None:
        def step(chunk: Chunk) -> None:
            threads.check()
            events.append(chunk.events)
            advance(chunk.rounds)

        while group := threads.take(groups):
            most = max(one.n_agents for one in group)
            window = rounds_per_call(rules.values(), most) if rules else WINDOW
            logs = read_logs(own, group, window)
            for one, (found, stored, due), log in zip(
                group, lineups(own, entry.plan, rules, group, held), logs, strict=True
            ):
                fresh = None
                if rerun and due and not any(name in due.agents[d] for d, name in absent):
                    fresh = play(due, rules, window)
                faults.extend(found)
                faults.extend(_log_faults(one, stored, log, window, rules, fresh, step))

    rounds = sum(one.rounds for one in placed)
    with tracking("Verifying", rounds, progress) as advance, reader.lean():
        threads.run([partial(work, reader.fork(), advance) for _ in range(workers)])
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
    rules: Mapping[str, Rule],
    fresh: Iterator[Chunk] | None,
    step: Callable[[Chunk], None],
) -> Iterator[Fault]:
    state = conduct_of(setup, rules), empty_memories(setup)
    digest, lawful = Digest(), True
    for number, chunk in enumerate(log):
        digest.add(chunk)
        if lawful:
            first = number * window + 1
            fault, round_ = first_fault(*state, chunk, first, min(first + window - 1, one.rounds))
            if not (lawful := fault == LAWFUL):
                yield Fault(one.id, round_, "rules", FAULTS[fault])
        again = fresh and next(fresh, None)
        if again and (differs := _first_difference(chunk, again)) is not None:
            yield Fault(
                one.id,
                differs,
                "rerun",
                f"simulating again gives other events{_blame(setup, rules)}",
            )
            fresh = None
        step(chunk)
    if digest.text() != one.digest:
        yield Fault(one.id, None, "digest", "the log does not match its digest")


def _blame(setup: Setup, rules: Mapping[str, Rule]) -> str:
    """Our own rules always repeat, so a plug-in is the first suspect."""
    plugins = (rule.plugin for rule in rules.values())
    used = [plugin for plugin in plugins if plugin.name in setup.agents[plugin.decision]]
    if not used:
        return ""
    for plugin in (plugin for plugin in used if plugin.impurity):
        return f", most likely because the plug-in {plugin.name} {plugin.impurity}"
    names = " or ".join(plugin.name for plugin in used)
    return f", most likely because the plug-in {names} depends on more than it is given"


def _first_difference(stored: Chunk, fresh: Chunk) -> int | None:
    rounds = []
    for one, other in zip(stored, fresh, strict=True):
        shared = min(len(one[0]), len(other[0]))
        unlike = np.any([a[:shared] != b[:shared] for a, b in zip(one, other, strict=True)], axis=0)
        row = int(unlike.argmax()) if unlike.any() else shared
        rounds += [int(table[0][row]) for table in (one, other) if row < len(table[0])]
    return min(rounds, default=None)
