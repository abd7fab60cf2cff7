"""The agents' traits in words. All of it follows from the columns of `agent_traits`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ipd.display.text import cell_text, counted
from ipd.experiment.spec import Spec
from ipd.model.play import PLAYS, REACTIONS, Play
from ipd.model.strategies import in_order
from ipd.model.traits import DECISIONS, TRAITS, trait_of

# An agent's traits and parameters by name. Like agents share one.
Traits = Mapping[str, Any]
# A refusal rule of its own takes the place of all these.
_REFUSING = ("threshold", "grace", "mercy", "trust", "advice")
# Words of their own tell these.
_TOLD_APART = ("label", "strategy", "play", *Play._fields)
_ALWAYS_SPREAD = ("play", "rho", "strategy", "memory_size", "threshold")
_MOST_COUNTED, _MOST_NAMED = 4, 12


def as_played(row: Traits, spec: Spec) -> dict[str, Any]:
    """A row of `agent_traits` has every parameter of the store. This gives a value to those alone
    that the agent's rules read or that it hands on, with a rule's default where it has none."""
    rules = [spec.plugin_defaults.get(row[decision], {}) for decision in DECISIONS]
    traits = dict(row)
    for name in row.keys() - {*TRAITS, *REACTIONS}:
        defaults = {rule[name] for rule in rules if name in rule}
        if not defaults and name not in (spec.inherit or ()):
            traits[name] = None
        elif row[name] is None and len(defaults) == 1:
            (traits[name],) = defaults
    return traits


def in_force(traits: Traits) -> dict[str, Any]:
    """Those that have a value, and a say in what the agent does."""
    idle = _REFUSING if traits["refusal"] else ()
    return {name: value for name, value in traits.items() if value is not None and name not in idle}


def unusual(everyone: Iterable[Traits]) -> list[str]:
    """The traits and parameters that anyone has at another value than the default, besides the
    label, strategy, play and memory size, which every agent has."""
    found = {
        name
        for traits in everyone
        for name, value in in_force(traits).items()
        if name not in (*_TOLD_APART, "memory_size") and value != trait_of(name).default
    }
    return [*(name for name in TRAITS if name in found), *sorted(found - TRAITS.keys())]


def worth_naming(traits: Traits, names: Sequence[str]) -> list[str]:
    """Of traits that are unusual in someone, those that are so in this agent, and its threshold."""
    own = {"threshold", *unusual([traits])}
    return [name for name in names if name in own]


def has_own_play(traits: Traits) -> bool:
    return traits["p_cc"] is None


def play_words(traits: Traits) -> str:
    """Such as `TFT`, `TFT, rho 0.5` or `rho 0.8`, or else all five probabilities."""
    if has_own_play(traits):
        said = []
    elif traits["play"]:
        usual = PLAYS[traits["play"]]._asdict()
        said = [column for column in Play._fields if traits[column] != usual[column]]
    else:
        reacts = any(traits[column] != traits["rho"] for column in REACTIONS)
        said = list(Play._fields) if reacts else ["rho"]
    return ", ".join(filter(None, [traits["play"], trait_words(traits, said)]))


def trait_words(traits: Traits, names: Iterable[str]) -> str:
    """Such as `threshold 0.3, grace 2`."""
    known = in_force(traits)
    return ", ".join(f"{name} {cell_text(known[name])}" for name in names if name in known)


def short_words(traits: Traits, also: Iterable[str], label: str | None = None) -> str:
    """Its play and strategy, and some more, after a label that may give some of them."""
    others = trait_words(traits, (name for name in also if name not in _TOLD_APART))
    words = ", ".join(filter(None, (play_words(traits), traits["strategy"], others)))
    if label is None:
        return words
    parts = words.split(", ")
    unsaid = [part for part in parts if part not in label.split(", ")]
    return f"{label}: {words}" if unsaid == parts else ", ".join([label, *unsaid])


def values_in_order(name: str, everyone: Iterable[Traits]) -> list[Any]:
    """Numbers by size, strategies as in the figures, and other names as they come."""
    values = list(dict.fromkeys(traits[name] for traits in everyone))
    if name == "strategy":
        return list(in_order(values))
    if trait_of(name).kind is str:
        return values
    return sorted(values, key=lambda value: (value is None, value))


def spread_words(agents: Sequence[Traits]) -> str:
    """Which values the agents have, as in `rho 0 to 1; threshold 0 (6 agents), 0.5 (30 agents)`."""
    parts, known = [], list(map(in_force, agents))
    for name in dict.fromkeys((*_ALWAYS_SPREAD, *unusual(agents))):
        holders = [traits for traits in known if name in traits]
        values, counts = values_in_order(name, holders), Counter(t[name] for t in holders)
        if len(values) > _MOST_COUNTED and trait_of(name).kind is not str:
            said = f"{cell_text(values[0])} to {cell_text(values[-1])}"
        elif len(values) > _MOST_NAMED:
            said = f"of {len(values):,} sorts"
        elif len(values) > _MOST_COUNTED or set(counts.values()) == {len(agents)}:
            said = ", ".join(map(cell_text, values))
        else:
            said = ", ".join(f"{cell_text(v)} ({counted(counts[v], 'agent')})" for v in values)
        if values:
            parts.append(f"{name} {said}")
    return "; ".join(parts)
