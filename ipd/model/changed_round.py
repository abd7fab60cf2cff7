"""What a fork's changes do to the events of its round."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ipd.model.changes import FLIP, FORGET, KEEP, Change, Pair, pairs_of
from ipd.model.log import Chunk, Forgets


def forgotten_in(events: Chunk) -> set[Pair]:
    return set(zip(events.forgets.agent.tolist(), events.forgets.forgotten.tolist(), strict=True))


def with_changes(
    events: Chunk, now: int, changes: Sequence[Change], victim_without: Callable[[int, int], int]
) -> Chunk:
    """One round's events as the changed arm has them."""
    kept = pairs_of(changes, KEEP)
    instead = {(agent, victim_without(agent, spared)) for agent, spared in kept}
    pairs = (forgotten_in(events) - kept) | instead | pairs_of(changes, FORGET)
    return with_forgets(_flipped(events, changes), now, pairs)


def without_changes(events: Chunk, now: int, changes: Sequence[Change]) -> Chunk:
    """The other way round: as the control has them."""
    kept = pairs_of(changes, KEEP)
    own = forgotten_in(events) - pairs_of(changes, FORGET)
    pairs = {pair for pair in own if pair[0] not in dict(kept)} | kept
    return with_forgets(_flipped(events, changes), now, pairs)


def with_forgets(events: Chunk, now: int, pairs: Iterable[Pair]) -> Chunk:
    rows = np.array([(now, *pair) for pair in sorted(pairs)], np.int32).reshape(-1, 3)
    return events._replace(forgets=Forgets._make(rows.T.copy()))


def _flipped(events: Chunk, changes: Sequence[Change]) -> Chunk:
    agents, games = [c.agent for c in changes if c.change == FLIP], events.games
    if not agents:
        return events
    a, b = np.isin(games.agent_a, agents), np.isin(games.agent_b, agents)
    return events._replace(
        games=games._replace(
            a_cooperated=games.a_cooperated ^ a, b_cooperated=games.b_cooperated ^ b
        )
    )
