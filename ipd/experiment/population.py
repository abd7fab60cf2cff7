"""Who plays: groups of like agents, and the agents that they expand to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ipd.model.numbers import exact


@dataclass(frozen=True)
class Group:
    """`count` agents with one rho and one strategy. A `memory_size` overrides mu for them."""

    rho: float
    strategy: str
    count: int = 1
    memory_size: int | None = None
    threshold: float | None = None
    play: str | None = None
    p_cc: float | None = None
    p_cd: float | None = None
    p_dc: float | None = None
    p_dd: float | None = None
    node: str | None = None
    # Where the user wrote it, for messages.
    origin: str = field(default="", compare=False, repr=False)


class Member(NamedTuple):
    """One agent. Its number is its place in the population."""

    rho: float
    strategy: str
    memory_size: int


def even_groups(rho: Sequence[float], strategies: Sequence[str], agents: int) -> list[Group]:
    count = agents // (len(rho) * len(strategies))
    return [Group(value, strategy, count) for value in rho for strategy in strategies]


def memory_size(mu: float, agents: int) -> int:
    """floor(mu * N), exactly: in doubles 0.29 * 100 falls just short of 29."""
    return int(exact(mu) * agents)


def members(groups: Iterable[Group], default_memory: int) -> tuple[Member, ...]:
    agents: list[Member] = []
    for group in groups:
        room = default_memory if group.memory_size is None else group.memory_size
        agents += [Member(group.rho, group.strategy, room)] * group.count
    return tuple(agents)
