"""Who plays: groups of like agents."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ipd.errors import InputError
from ipd.model.numbers import exact, show


@dataclass(frozen=True)
class Group:
    """`count` like agents. What is None follows from the cell's settings, or from rho."""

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


def even_groups(rho: Sequence[float], strategies: Sequence[str], agents: int) -> list[Group]:
    count = agents // (len(rho) * len(strategies))
    return [Group(value, strategy, count) for value in rho for strategy in strategies]


def with_share(what: str, groups: Sequence[Group], share: float) -> list[Group]:
    """The first group gets its share of N, and the others the rest, in their proportions."""
    first, *others = groups
    agents, counts = sum(group.count for group in groups), [group.count for group in others]
    if not others:
        raise InputError(f"{what} needs a population with two rows or more that have agents.")
    # The others keep their proportions only in multiples of this many agents.
    unit = sum(counts) // math.gcd(*counts)
    rest = (1 - exact(share)) * agents
    if rest % unit:
        fits = (agents - unit * k for k in (rest // unit + 1, rest // unit))
        near = " and ".join(f"{_share_text(n, agents)} ({n} agents)" for n in fits if n >= 0)
        cause = "is no whole number" if rest % 1 else "leaves the other rows no whole numbers"
        raise InputError(
            f"{what} has {show(share)}, which {cause} of the {agents:,} agents. "
            f"The nearest that fit are {near}."
        )
    rescaled = (replace(g, count=int(rest * g.count / sum(counts))) for g in others)
    return [replace(first, count=agents - int(rest)), *rescaled]


def _share_text(count: int, agents: int) -> str:
    decimal = show(count / agents)
    return decimal if len(decimal) < 8 else f"{count}/{agents}"


def memory_size(mu: float, circle: int) -> int:
    """floor(mu × N), exactly: in doubles 0.29 × 100 falls just short of 29.

    On a network, an agent and its neighbours take the place of the N.
    """
    return int(exact(mu) * circle)
