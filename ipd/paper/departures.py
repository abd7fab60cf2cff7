"""How an experiment differs from the paper's, so that nobody takes it for a replication."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ipd.display.text import counted
from ipd.experiment.population import Group
from ipd.experiment.presets import PRESETS
from ipd.experiment.settings import SETTINGS
from ipd.experiment.spec_text import text_of
from ipd.model.payoffs import Payoffs
from ipd.model.play import REACTIONS
from ipd.paper.samples import Evidence
from ipd.paper.testable import paper_spec

# These say which runs there are of a game, and not which game it is.
_EXTENT = ("environment", "mu", "realizations")
_IMMATERIAL = ("name", "seed", "plugin_hashes")
_FROM_POPULATION = ("environment", "strategies", "rho")


class Departure(NamedTuple):
    setting: str
    here: str
    paper: str

    def __str__(self) -> str:
        return f"{self.setting}: {self.here} (the paper: {self.paper})"


def departures(evidence: Evidence, payoffs: Payoffs, preset: str = "paper") -> list[Departure]:
    """Those of the judged cells. The settings that change the game come first."""
    spec, paper, found = evidence.spec, paper_spec(preset), []
    if spec.generations:
        length = counted(spec.generations, "generation")
        inherited = text_of("inherit", spec.inherit)
        found.append(Departure("evolution", f"{length}, inheriting {inherited}", "none"))
    skipped = _IMMATERIAL + _FROM_POPULATION * bool(spec.population)
    for key in sorted(SETTINGS, key=_EXTENT.__contains__):
        here, there = payoffs if key == "payoffs" else evidence.setting(key), getattr(paper, key)
        if key in skipped or SETTINGS[key].evolution or _same(here, there):
            continue
        if key == "population":
            found.append(Departure(key, text_of(key, here), "every rho and strategy equally often"))
            found += _of_agents(spec.population or ())
        else:
            found.append(Departure(spoken(key), _text(key, here), _text(key, there)))
    return found


def spoken(key: str) -> str:
    return "N" if key == "agents" else key


def _same(one: Any, other: Any) -> bool:
    """The order of a list of strategies or environments changes no rule."""
    return set(one) == set(other) if type(one) is type(other) is tuple else one == other


def _text(key: str, value: Any) -> str:
    return "none" if value is None else text_of(key, value)


def _of_agents(groups: Sequence[Group]) -> list[Departure]:
    found = []
    plays = dict.fromkeys(
        group.play or "own probabilities"
        for group in groups
        if group.play or any(getattr(group, name) is not None for name in REACTIONS)
    )
    if plays:
        found.append(Departure("plays", ", ".join(plays), "cooperate with probability rho"))
    for field, words, paper in (
        ("threshold", "agents' own thresholds", "0.5 for all"),
        ("memory_size", "agents' own memory sizes", "mu × N for all"),
    ):
        if own := sorted({getattr(group, field) for group in groups} - {None}):
            some = text_of(field, tuple(own)) if len(own) <= 6 else f"{len(own):,} values"
            found.append(Departure(words, some, paper))
    return found


def heading(evidence: Evidence, payoffs: Payoffs) -> str:
    """The sentence that stands over the departures."""

    def of_the_game(preset: str) -> bool:
        return any(d.setting not in _EXTENT for d in departures(evidence, payoffs, preset))

    if not departures(evidence, payoffs):
        return f"Every setting {'of the judged cells ' * bool(evidence.chosen)}is the paper's."
    if not of_the_game("paper"):
        return "The paper's game, but not the paper's set of runs. It differs in:"
    for preset in PRESETS:
        if not of_the_game(preset):
            return f"The game of the side experiment {preset}. It departs from the main one in:"
    return "Not a replication. It departs from the paper's experiment in:"
