"""Typed events, each with what the agents knew just before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import merge
from typing import Any, NamedTuple

from ipd.model.log import Chunk
from ipd.model.payoffs import Payoffs
from ipd.model.perception import perceived_ratio
from ipd.replay.scene import damaged_log


class Counts(NamedTuple):
    """What an agent remembers of one opponent."""

    cooperations: int
    defections: int

    @property
    def perceived_ratio(self) -> float:
        """(cooperations + 1) / (cooperations + defections + 2)."""
        return float(perceived_ratio(*self))


@dataclass(frozen=True, slots=True)
class Played:
    """A game. `a_knew` is what agent_a remembered of agent_b before it, or None."""

    round: int
    agent_a: int
    agent_b: int
    a_cooperated: bool
    b_cooperated: bool
    a_payoff: float
    b_payoff: float
    a_knew: Counts | None
    b_knew: Counts | None


@dataclass(frozen=True, slots=True)
class Refused:
    """A round that one agent, or both, would not play. It pays each `Replay.payoffs.refusal`."""

    round: int
    agent_a: int
    agent_b: int
    a_refused: bool
    b_refused: bool
    a_knew: Counts | None
    b_knew: Counts | None


@dataclass(frozen=True, slots=True)
class Forgot:
    """An agent made room for the opponent of this round's game, and lost what it `knew`."""

    round: int
    agent: int
    forgotten: int
    knew: Counts


Event = Played | Refused | Forgot
Memories = dict[tuple[int, int], Counts]


def after_seeing(knew: Counts | None, cooperated: bool) -> Counts:
    c, d = knew or (0, 0)
    return Counts(c + cooperated, d + (not cooperated))


def follow(chunk: Chunk, memories: Memories, rooms: list[int], payoffs: Payoffs) -> Iterator[Event]:
    """The chunk's events in order. `memories` holds the state before them, and is kept up."""
    games, refusals, forgets = (zip(*(c.tolist() for c in table), strict=True) for table in chunk)
    rows: Iterator[Any] = merge(
        ((row[0], Played, *row[1:]) for row in games),
        ((row[0], Refused, *row[1:]) for row in refusals),
        ((row[0], Forgot, *row[1:], None, None) for row in forgets),
        key=lambda row: row[0],
    )
    for now, kind, a, b, a_did, b_did in rows:
        a_knew, b_knew = memories.get((a, b)), memories.get((b, a))
        is_empty = not a_knew if kind is Forgot else kind is Refused and not (a_did or b_did)
        if is_empty or not 0 <= min(a, b) < max(a, b) < len(rooms):
            raise damaged_log(now)
        if kind is Forgot:
            yield Forgot(now, a, b, memories.pop((a, b)))
        elif kind is Refused:
            yield Refused(now, a, b, a_did, b_did, a_knew, b_knew)
        else:
            for agent, other, knew, seen in ((a, b, a_knew, b_did), (b, a, b_knew, a_did)):
                if rooms[agent]:
                    memories[agent, other] = after_seeing(knew, seen)
            paid = payoffs.paid(a_did, b_did), payoffs.paid(b_did, a_did)
            yield Played(now, a, b, a_did, b_did, *paid, a_knew, b_knew)
