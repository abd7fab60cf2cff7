"""What a fork can change."""

from collections.abc import Iterable
from typing import NamedTuple

CHANGES = FORGET, KEEP, FLIP, GIVE = ("forget", "keep", "flip", "give")
Pair = tuple[int, int]


class Change(NamedTuple):
    """The columns of `fork_changes`, after the round."""

    agent: int
    change: str
    opponent: int | None = None
    trait: str | None = None
    value: str | None = None

    @property
    def text(self) -> str:
        """As its flag takes it."""
        if self.change == GIVE:
            return f"{self.agent}:{self.trait}={self.value}"
        return f"{self.agent}" if self.opponent is None else f"{self.agent}:{self.opponent}"

    @property
    def words(self) -> str:
        return _WORDS[self.change].format(**self._asdict())


_WORDS = {
    FORGET: "agent {agent} forgets agent {opponent}",
    KEEP: "agent {agent} keeps agent {opponent}, and forgets another",
    FLIP: "agent {agent} makes the other move",
    GIVE: "agent {agent} has {trait} = {value}",
}


def pairs_of(changes: Iterable[Change], change: str) -> set[Pair]:
    return {(c.agent, c.opponent) for c in changes if c.change == change and c.opponent is not None}
