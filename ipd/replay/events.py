"""Typed events, each with what the agents knew just before it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import merge
from typing import Any, NamedTuple, SupportsIndex

from ipd.model.log import Chunk
from ipd.model.perception import perceived_ratio
from ipd.pickles import by_public_name
from ipd.replay.scene import Scene, damaged_log


class Counts(NamedTuple):
    """What an agent remembers of one opponent."""

    cooperations: int
    defections: int

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return by_public_name(self, protocol)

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

    __reduce_ex__ = by_public_name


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

    __reduce_ex__ = by_public_name


@dataclass(frozen=True, slots=True)
class Forgot:
    """An agent lost what it `knew` of another: to make room for the opponent of this round's game,
    or because a fork made it."""

    round: int
    agent: int
    forgotten: int
    knew: Counts

    __reduce_ex__ = by_public_name


@dataclass(frozen=True, slots=True)
class Advised:
    """An agent asked about a stranger, before their round's game or refusal.

    It `asked` all whom it remembered. `answers` pairs each who knew the stranger with its `Counts`.
    `ratio` is what the agent made of them, and `refused` whether that was below its threshold.
    """

    round: int
    agent: int
    about: int
    asked: tuple[int, ...]
    answers: tuple[tuple[int, Counts], ...]
    ratio: float
    refused: bool

    __reduce_ex__ = by_public_name


Event = Played | Refused | Forgot | Advised
# [agent][opponent]
Memories = defaultdict[int, dict[int, Counts]]


def after_seeing(knew: Counts | None, cooperated: bool) -> Counts:
    c, d = knew or (0, 0)
    return Counts(c + cooperated, d + (not cooperated))


def follow(scene: Scene, chunk: Chunk, memories: Memories, named: Sequence[int]) -> Iterator[Event]:
    """Those of the chunk's events that name all of `named`, in order.

    `memories` holds the state before them, and is kept up.
    """
    games, refusals, forgets, advice = (
        zip(*(column.tolist() for column in table), strict=True)
        for table in (chunk.games, chunk.refusals, chunk.forgets, chunk.advice)
    )
    rows: Iterator[Any] = merge(
        ((row[0], Advised, *row[1:]) for row in advice),
        ((row[0], Played, *row[1:]) for row in games),
        ((row[0], Refused, *row[1:]) for row in refusals),
        ((row[0], Forgot, *row[1:], None, None) for row in forgets),
        key=lambda row: row[0],
    )
    agents, paid, wanted = scene.agents, scene.payoffs.paid, set(named)
    for now, kind, a, b, a_did, b_did in rows:
        a_knew, b_knew = memories[a].get(b), memories[b].get(a)
        is_empty = not a_knew if kind is Forgot else kind is Refused and not (a_did or b_did)
        if is_empty or not 0 <= min(a, b) < max(a, b) < len(agents):
            raise damaged_log(now)
        if kind is Forgot:
            del memories[a][b]
        elif kind is Played:
            for agent, other, knew, seen in ((a, b, a_knew, b_did), (b, a, b_knew, a_did)):
                if agents[agent]["memory_size"]:
                    memories[agent][other] = after_seeing(knew, seen)
        if not wanted <= {a, b}:
            continue
        if kind is Played:
            payoffs = paid(a_did, b_did), paid(b_did, a_did)
            yield Played(now, a, b, a_did, b_did, *payoffs, a_knew, b_knew)
        elif kind is Refused:
            yield Refused(now, a, b, a_did, b_did, a_knew, b_knew)
        elif kind is Advised:
            yield _advised(scene, memories, now, a, b, a_did, b_did)
        elif a_knew:
            yield Forgot(now, a, b, a_knew)


def _advised(
    scene: Scene, memories: Memories, round_: int, agent: int, about: int, count: int, ratio: float
) -> Advised:
    asked = tuple(sorted(memories[agent]))
    answers = tuple((one, known) for one in asked if (known := memories[one].get(about)))
    if len(answers) != count:
        raise damaged_log(round_)
    refused = ratio < scene.agents[agent]["threshold"]
    return Advised(round_, agent, about, asked, answers, ratio, refused)
