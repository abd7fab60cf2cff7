"""The table of traits. A trait's column in a population, its stored value, its column of
`agent_traits`, its inheritance and its line in the replay all follow from its one entry here.
"""

import math
from typing import Any, NamedTuple

from ipd.model import limits
from ipd.model.perception import THRESHOLD
from ipd.model.play import Play

NO_RULE = "none"
# To inherit this trait is to inherit the whole kind, which a user asks for as "all".
KIND = "label"
WAYS_OF_ADVICE = ("none", "optimist", "pessimist", "realist", "pooled")


class Trait(NamedTuple):
    kind: type
    default: Any
    help: str
    low: float = 0
    high: float = 1
    choices: tuple[str, ...] = ()
    """The names that it may have, if they are fixed."""
    carries: tuple[str, ...] = ()
    """The other columns that make up its value."""


# fmt: off
TRAITS = {
    "strategy": Trait(str, None, "The forgetting strategy."),
    "rho": Trait(float, None, "Its probability of cooperating with a stranger."),
    "threshold": Trait(
        float, THRESHOLD, "An agent refuses whom it perceives at or below this ratio."
    ),
    "memory_size": Trait(
        int, None, "M, the opponents that it has room for.", high=limits.NETWORK_AGENTS
    ),
    "play": Trait(str, None, "The name of its play, if it has one.", carries=Play._fields),
    "grace": Trait(
        int, 1, "The games that an agent plays with an opponent before it may shun it.",
        low=1, high=limits.ROUNDS,
    ),
    "mercy": Trait(float, 0.0, "The probability that an agent plays one whom it shuns."),
    "trust": Trait(float, 1.0, "The probability that an agent plays a stranger without advice."),
    "advice": Trait(
        str, "none", f"How an agent weighs word of a stranger: {', '.join(WAYS_OF_ADVICE)}.",
        choices=WAYS_OF_ADVICE,
    ),
    "refusal": Trait(str, None, "A rule of your own that decides whether to play."),
    "label": Trait(str, None, "Its kind: the label of its row, or else what sets it apart."),
}
# fmt: on
PARAMETER = Trait(float, None, "A parameter of a rule of your own.", -math.inf, math.inf)
# The columns of the table `agents`. Any other trait is stored as rows of `agent_values`.
AGENT_COLUMNS = ("rho", "strategy", "memory_size", "threshold", "play", *Play._fields[1:])
# The traits that name a rule, each of which makes one of an agent's three decisions.
DECISIONS = ("strategy", "play", "refusal")
FORGETTING, PLAYING, REFUSING = range(len(DECISIONS))


def trait_of(name: str) -> Trait:
    """A name that is no trait's is a parameter's, or one of a play's probabilities."""
    return TRAITS.get(name) or (TRAITS["rho"] if name in Play._fields else PARAMETER)


def columns_of(trait: str) -> tuple[str, ...]:
    """The columns that make up a trait's value."""
    return (trait, *trait_of(trait).carries)
