"""The agents as the page needs them, with their words and colours ready made."""

from collections.abc import Sequence
from typing import Any

from ipd.display.palette import kind_styles, styles
from ipd.display.text import cell_text
from ipd.model.play import REACTIONS
from ipd.model.traits import trait_of
from ipd.replay import reasons
from ipd.replay.agents import Traits, in_force, trait_words, values_in_order
from ipd.replay.scene import Scene

# The page's rules read these.
_RULED_BY = ("memory_size", "threshold", "grace", "mercy", "advice", "refusal")
# Numbers run from white to the page's ink.
_LOWEST, _HIGHEST = (255, 255, 255), (28, 36, 48)
_NO_NUMBER = "#e8c9e4"


def profiles(scene: Scene) -> dict[str, Any]:
    """A profile for each set of like agents, and the traits that the picture can be ordered by."""
    distinct = scene.distinct_traits
    varying = [
        name
        for name in distinct[0]
        if name not in (*REACTIONS, "label") and len({traits[name] for traits in distinct}) > 1
    ]
    names = dict.fromkeys([*(["label"] if scene.has_kinds else []), "rho", "strategy", *varying])
    values = {name: values_in_order(name, distinct) for name in names}
    ranks = {name: {value: k for k, value in enumerate(values[name])} for name in names}
    places = {id(traits): place for place, traits in enumerate(distinct)}
    return {
        "profileOf": [places[id(traits)] for traits in scene.agents],
        "profiles": [
            _profile(scene, traits) | {"ranks": {name: ranks[name][traits[name]] for name in names}}
            for traits in distinct
        ],
        "orders": {name: _order(name, values[name]) for name in names},
        "keyedBy": "label" if scene.has_kinds else "strategy",
    }


def _profile(scene: Scene, traits: Traits) -> dict[str, Any]:
    reacts = any(traits[name] != traits["rho"] for name in REACTIONS)
    told = [
        name
        for name, value in in_force(traits).items()
        if name != "label"
        and (reacts or name not in REACTIONS)
        and (name in ("threshold", *scene.unusual) or value != trait_of(name).default)
    ]
    return {name: traits[name] for name in _RULED_BY} | {
        "summary": scene.summary(traits),
        "traits": trait_words(traits, told),
        "words": {name: cell_text(traits[name]) for name in ("threshold", "mercy")},
        "moves": reasons.moves(scene, traits),
        "grounds": reasons.grounds(scene, traits)._asdict(),
    }


def _order(name: str, values: Sequence[Any]) -> dict[str, Any]:
    named = trait_of(name).kind is str
    if named:
        labels = [value or "none" for value in values]
        looks = styles(labels) if name == "strategy" else kind_styles(labels)
        colours = [looks[label].colour for label in labels]
    else:
        labels = ["none" if value is None else cell_text(value) for value in values]
        colours = _greys(values)
    title = "kind" if name == "label" else name
    return {"title": title, "named": named, "labels": labels, "colours": colours}


def _greys(values: Sequence[float | None]) -> list[str]:
    """The scale runs from 0 to 1, or further if the values do."""
    numbers = [0, 1, *filter(None, values)]
    low, high = min(numbers), max(numbers)

    def grey(value: float) -> str:
        share = (value - low) / (high - low)
        mixed = (round(a + (b - a) * share) for a, b in zip(_LOWEST, _HIGHEST, strict=True))
        return f"#{bytes(mixed).hex()}"

    return [_NO_NUMBER if value is None else grey(value) for value in values]
