"""The agents in words: what each is, why it moves as it does, and with whom it is counted."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ipd.display.text import cell_text
from ipd.model.perception import is_cooperator
from ipd.model.play import PLAYS, REACTIONS, Play
from ipd.model.strategies import in_order
from ipd.replay.phrases import phrase
from ipd.replay.scene import Scene

# A row of `agents`, or any other that has its columns.
Row = Mapping[str, Any]
# [situation][whether it cooperated]. The situations are the fields of `Play`.
Reasons = tuple[tuple[str, str], ...]
STRANGER = 0
_MOST_GROUPS = 12


class Group(NamedTuple):
    """Agents who are summed up together. Those of a play, or else a strategy's cooperators."""

    play: str | None
    strategy: str | None
    members: list[int]

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.play, self.strategy)))


def after_game(cooperated: Any, opponent_cooperated: Any) -> Any:
    """The situation that a game leaves an agent in. Takes numbers or arrays."""
    return 4 - 2 * cooperated - opponent_cooperated


def rows_of(scene: Scene) -> list[Row]:
    columns = (column.tolist() for column in scene.agents)
    return [dict(zip(scene.agents._fields, row, strict=True)) for row in zip(*columns, strict=True)]


def play_words(row: Row) -> str:
    """Such as `TFT`, `TFT, rho 0.5` or `rho 0.8`, or else all five probabilities."""
    if name := row["play"]:
        usual = PLAYS[name]._asdict()
        said = [column for column in Play._fields if row[column] != usual[column]]
    else:
        said = ["rho", *REACTIONS * any(row[column] != row["rho"] for column in REACTIONS)]
    return ", ".join(filter(None, [name, *(f"{key} {cell_text(row[key])}" for key in said)]))


def threshold_words(row: Row, shown: bool) -> str:
    return phrase("threshold", threshold=cell_text(row["threshold"])) * shown


def agent_words(agent: int, row: Row, threshold: bool, memory: bool = False) -> str:
    traits = f"{play_words(row)}, {row['strategy']}{threshold_words(row, threshold)}"
    return phrase("agent", who=agent, traits=traits + f", memory {row['memory_size']}" * memory)


def reasons(scene: Scene, row: Row) -> Reasons:
    """What the story puts after each move that the agent can make."""
    if not scene.explains_moves:
        return (("", ""),) * len(Play._fields)
    return _reasons(row["play"] or "it", Play(*map(row.get, Play._fields)), scene.cell["noise"])  # type: ignore[arg-type]


@lru_cache(1024)
def _reasons(name: str, play: Play, noise: float) -> Reasons:
    if len(set(play)) == 1:
        whens = [phrase("always")] * len(play)
    else:
        games = (phrase("after_game", moves=key.removeprefix("p_").upper()) for key in REACTIONS)
        whens = [phrase("with_stranger"), *games]
    return tuple(
        (f" ({_why(name, p, when, False, noise)})", f" ({_why(name, p, when, True, noise)})")
        for p, when in zip(play, whens, strict=True)
    )


def _why(play: str, chance: float, when: str, cooperated: bool, noise: float) -> str:
    """The log has a move as it came out, so a flip shows only where nothing else can be true."""
    is_certain = chance in (0, 1)
    kind = ("would_cooperate" if chance else "would_defect") if is_certain else "by_chance"
    rule = phrase(kind, play=play, chance=cell_text(chance), when=when)
    may_be_chosen = noise < 1 and chance != (not cooperated)
    may_be_flipped = noise > 0 and chance != cooperated
    if not may_be_chosen:
        return phrase("flipped" if may_be_flipped else "ruled_out", rule=rule)
    if may_be_flipped:
        return phrase("before_noise", rule=rule)
    return phrase("by_rule", play=play, when=when) if is_certain else rule


def groups(scene: Scene, rows: list[Row]) -> list[Group]:
    """By play where plays differ, since rho says little about them, unless they are too many."""
    strategies = in_order(scene.agents.strategy)
    plays: dict[str, list[int]] = {}
    for agent, row in enumerate(rows if scene.has_plays else ()):
        plays.setdefault(play_words(row), []).append(agent)
    if not 1 < len(plays) <= _MOST_GROUPS:
        cooperators = [agent for agent, row in enumerate(rows) if is_cooperator(row["rho"])]
        return [Group(None, name, _using(name, cooperators, rows)) for name in strategies]
    split = [
        Group(play, name, members)
        for play, agents in plays.items()
        for name in strategies
        if (members := _using(name, agents, rows))
    ]
    return split if len(split) <= _MOST_GROUPS else [Group(p, None, a) for p, a in plays.items()]


def _using(strategy: str, agents: list[int], rows: list[Row]) -> list[int]:
    return [agent for agent in agents if rows[agent]["strategy"] == strategy]
