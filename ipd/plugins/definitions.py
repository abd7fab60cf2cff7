"""The three decisions that a user may write a rule for, and what is kept of such a rule."""

import hashlib
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

from ipd.errors import InputError
from ipd.model.machines import Machine
from ipd.model.opponent import Score
from ipd.model.play import PLAYS
from ipd.model.strategies import BUILT_IN, strategy_name

# A parameter's value is held as a double, which has every whole number up to here.
LARGEST_WHOLE = 2**53


class Decision(NamedTuple):
    noun: str
    built_in: Mapping[str, object]
    returns: str

    def title(self, name: str) -> str:
        return f"{self.noun.capitalize()} {name}"


DECISIONS = {
    "strategy": Decision("strategy", BUILT_IN, "a number"),
    "play": Decision("play", PLAYS, "a probability from 0 to 1"),
    "refusal": Decision("refusal rule", {}, "a probability from 0 to 1"),
}


@dataclass(frozen=True, eq=False)
class Definition:
    """A rule as the user named it: a function, or a machine with the text that makes it."""

    name: str
    decision: str
    summary: str
    function: Score | None = field(default=None, repr=False)
    machine: Machine | None = field(default=None, repr=False)
    text: str = field(default="", repr=False)
    origin: str | None = field(default=None, repr=False)
    """The file or the installed package that it came with."""

    @property
    def strategy_name(self) -> str:
        """Lets a machine stand for its name, as a decorated function does."""
        return self.name


@dataclass(frozen=True)
class Plugin:
    """A rule as it stood when a run asked for it, with the text that the store records."""

    name: str
    function: Score | None
    source: str
    decision: str = "strategy"
    machine: Machine | None = field(default=None, compare=False)
    impurity: str | None = None
    """Why one seed may give two logs with it, as in "refers to np.random.random"."""

    @property
    def hash(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Each one's default, in the order of the signature."""
        return parameters_of(self.function)

    @property
    def title(self) -> str:
        return DECISIONS[self.decision].title(self.name)


def rule_name(decision: str, name: object) -> str:
    noun, built_in, _ = DECISIONS[decision]
    try:
        key = strategy_name(name)
    except InputError as error:
        raise InputError(str(error).replace("strategy", noun, 1)) from None
    if key in built_in:
        raise InputError(f"{key} is a built-in {noun}. Give yours another name.")
    # Every agent has a strategy, so there the word was always free.
    if key == "NONE" and decision != "strategy":
        raise InputError(f"NONE stands for having no {noun}. Give yours another name.")
    return key


def parameters_of(function: Score | None) -> dict[str, float]:
    """The further arguments that can be given by name, and have a finite number as default."""
    further = list(inspect.signature(function).parameters.values())[1:] if function else []
    return {
        one.name: int(one.default) if isinstance(one.default, Integral) else float(one.default)
        for one in further
        if one.kind != one.POSITIONAL_ONLY and is_parameter(one.default)
    }


def is_parameter(default: object) -> bool:
    if isinstance(default, bool | Enum) or not isinstance(default, Real):
        return False
    if isinstance(default, Integral):
        return abs(int(default)) <= LARGEST_WHOLE
    return math.isfinite(default)
