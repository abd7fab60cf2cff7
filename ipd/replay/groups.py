"""The agents who are summed up together: a population's kinds, or each strategy's cooperators."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from ipd.display.table import Table
from ipd.model.perception import is_cooperator
from ipd.model.play import REACTIONS
from ipd.replay.agents import Traits, play_words, trait_words, values_in_order
from ipd.replay.scene import Scene


class Group(NamedTuple):
    name: str
    everyone: list[int]
    scored: list[int]
    """Of a strategy only its cooperators, as in the paper."""


def groups_of(scene: Scene) -> list[Group]:
    agents = scene.agents
    if scene.has_kinds:
        return [Group(name, members, members) for name, members in _kinds(scene).items()]
    found = []
    for name in values_in_order("strategy", agents):
        members = [agent for agent, traits in enumerate(agents) if traits["strategy"] == name]
        found.append(Group(name, members, [a for a in members if is_cooperator(agents[a]["rho"])]))
    return found


def _kinds(scene: Scene) -> dict[str, list[int]]:
    """A label may stay with its seat while inheritance or a fork changes the traits. It is then
    split by those that differ."""
    changeable = list(scene.inherit)
    if scene.arm:
        # The parent may be a generation. On a network, memory sizes differ by degree alone.
        idle = ("label", *REACTIONS, *(() if scene.edges is None else ("memory_size",)))
        changeable = [name for name in scene.agents[0] if name not in idle]
    by_label: dict[str, list[int]] = {}
    for agent, traits in enumerate(scene.agents):
        by_label.setdefault(traits["label"], []).append(agent)
    kinds: dict[str, list[int]] = {}
    for label, members in by_label.items():
        differing = [
            name
            for name in changeable
            if len({_value(scene.agents[agent], name) for agent in members}) > 1
        ]
        for agent in members:
            words = (_in_words(scene.agents[agent], name) for name in differing)
            kinds.setdefault(", ".join(dict.fromkeys(filter(None, [label, *words]))), []).append(
                agent
            )
    return kinds


def _value(traits: Traits, name: str) -> object:
    return play_words(traits) if name == "play" else traits[name]


def _in_words(traits: Traits, name: str) -> str:
    return play_words(traits) if name == "play" else trait_words(traits, [name])


def scores(groups: Sequence[Group], stats: Table) -> tuple[str, list[float | None]]:
    """The measure and each group's score: phi, or the advantage where phi has no meaning."""
    values, whole, measure = stats["payoff_ratio"], 0.0, "phi"
    if None in values:
        values, measure = stats["payoff_per_meeting"], "advantage"
        whole = fmean(values)
    return measure, [
        fmean(values[agent] for agent in group.scored) - whole if group.scored else None
        for group in groups
    ]


def ranking(kinds: Sequence[Group], stats: Table, most: int) -> list[Group]:
    """The kinds from the highest score down. Of too many, the two ends."""
    _, values = scores(kinds, stats)
    ranked = [
        kind for _, kind in sorted(zip(values, kinds, strict=True), key=lambda p: -(p[0] or 0))
    ]
    return ranked if len(ranked) <= most else ranked[: most // 2] + ranked[-(most // 2) :]
