"""Moves logs into a store, in lanes: threads that each make events and write them in turn."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ipd.analytics.views import among
from ipd.display.progress import Advance
from ipd.errors import StrategyError
from ipd.store.reading.catalog import Entry
from ipd.store.threads import Stopped, ThreadGroup
from ipd.store.writing.ledger import Chain, Ledger
from ipd.store.writing.recording import AGENT_WEIGHT, Recording
from ipd.store.writing.writer import Writer

# Adds some chains' realizations to a recording. It yields after each, with any rounds that it has
# found it can leave out.
Source = Callable[[Recording, Sequence[Chain]], Iterable[int]]
# Smaller realizations spend most of their time in Python, where threads only get in each
# other's way.
_EVENTS_FOR_THREADS = 8_000
_ROUNDS_PER_REPORT = 200_000
_MOST_PER_COMMIT = 4_000


def write_all(
    writer: Writer,
    entry: Entry,
    ledger: Ledger,
    source: Source,
    workers: int,
    advance: Advance,
    slow: bool = False,
) -> int:
    """Write all that is open and that no other process has. Returns how many realizations.

    A slow source has each one committed at once.
    """
    cells = ledger.place[ledger.is_open] % entry.spec.cells
    if not len(cells):
        return 0
    plan, chains = entry.plan, len(np.unique(ledger.place[ledger.is_open]))
    small = np.take(plan.events, cells).mean() < _EVENTS_FOR_THREADS
    lanes = 1 if small else min(workers, writer.lanes, chains)
    weights = np.add(plan.events, [AGENT_WEIGHT * cell["n_agents"] for cell in plan.cells])
    weights = np.maximum(weights, writer.events_per_commit / _MOST_PER_COMMIT)
    # A number of transactions that the lanes share evenly.
    total = weights[cells].sum()
    each = total / (np.ceil(total / (writer.events_per_commit * lanes)) * lanes)
    blocks = _blocks(ledger.chains(entry), weights, each, 1 if slow else writer.claims)
    threads, written, tell = ThreadGroup(), [], _Batched(advance)
    rule_failed = threading.Event()

    def step(rounds: int) -> None:
        threads.check()
        tell(rounds)

    def lane() -> None:
        with writer.engine.connect() as connection:
            recording = Recording(writer, connection, entry, step)
            try:
                fill(recording)
            except (StrategyError, Stopped) as error:
                # A user's rule has failed in some lane, and nothing is wrong with the store.
                if isinstance(error, StrategyError):
                    rule_failed.set()
                if rule_failed.is_set():
                    recording.commit_finished()
                raise

    def fill(recording: Recording) -> None:
        while block := threads.take(blocks):
            claimed = set(writer.claim([chain.key for chain in block]))
            block = [chain for chain in block if chain.key in claimed]
            if block and writer.is_shared:
                block = list(_still_open(recording, block))
            count = 0
            for count, skipped in enumerate(source(recording, block) if block else (), 1):
                tell(skipped)
                # Only a long lineage makes a block this much larger than was planned.
                full = recording.weight > 1.5 * writer.events_per_commit
                if slow or full or count % (2 * _MOST_PER_COMMIT) == 0:
                    recording.commit()
            recording.commit()
            writer.release(list(claimed))
            written.append(count)

    threads.run([lane] * lanes)
    tell.flush()
    return sum(written)


def _blocks(chains: Iterable[Chain], weights: Any, each: float, most: int) -> Iterator[list[Chain]]:
    """Runs of neighbouring ids, one transaction each, which lets a reader skip all others."""
    block: list[Chain] = []
    so_far, number = 0.0, 0
    for chain in chains:
        weight = weights[chain.slot.cell] * len(chain.ids)
        # A chain goes to the block in which its middle lies.
        home, so_far = int((so_far + weight / 2) / each), so_far + weight
        if block and (home != number or len(block) == most):
            yield block
            block = []
        block.append(chain)
        number = home
    if block:
        yield block


def _still_open(recording: Recording, chains: Sequence[Chain]) -> Iterator[Chain]:
    """Less what another process stored before it let go of them."""
    ids = among((id_ for chain in chains for id_ in chain.ids), "id")
    found = recording.fetch(f"SELECT id, fixed FROM realizations WHERE {ids}")
    fixed = dict(zip(found["id"].tolist(), found["fixed"].tolist(), strict=True))
    for key, slot, planned, after in chains:
        done = sum(id_ in fixed for id_ in planned)
        last = planned[done - 1] if done else after
        if done < len(planned) and not fixed.get(last):
            yield Chain(key, slot._replace(generation=slot.generation + done), planned[done:], last)


class _Batched:
    """Passes progress on in large steps, since on a cluster each is a message."""

    def __init__(self, advance: Advance) -> None:
        self._advance, self._rounds, self._lock = advance, 0, threading.Lock()

    def __call__(self, rounds: int) -> None:
        with self._lock:
            self._rounds += rounds
        if self._rounds >= _ROUNDS_PER_REPORT:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            rounds, self._rounds = self._rounds, 0
        self._advance(rounds)
