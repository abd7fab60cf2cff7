"""Turns plug-ins into code that the kernel can call: compiled if that is faithful, else slow.

A rule with parameters is a chain of entries, each of which passes on the values that it was not
made for: the defaults, then ints where the defaults are ints, then floats, then plain Python.
"""

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ipd.errors import IpdWarning, StrategyError
from ipd.model.machines import Machine
from ipd.model.opponent import (
    RECALL,
    SAMPLES,
    Opponent,
    Score,
    fingerprint,
    moves_of,
    opponent,
    plain_score,
    sample,
)
from ipd.plugins.definitions import DECISIONS, Plugin
from ipd.plugins.entries import Entry, at_any_values, at_defaults, given, interpreted

# A strategy is tried on the samples alone: another probe could move a stored one to the slow path.
_MORE_PROBES = (
    opponent(0, 0, 0, 0, 1),
    opponent(0, 0, 0, 0, 900),
    *(sample(c, d, 70, 900) for c, d in ((0, 2), (0, 3), (1, 9), (3, 70), (70, 0))),
)


@dataclass(frozen=True)
class Rule:
    """A plug-in that is ready to run. `entries` says how the code at `address` is called."""

    plugin: Plugin
    entry: Entry | None = None
    why_slow: str | None = None

    @property
    def address(self) -> int:
        return self.entry.address if self.entry else 0

    @property
    def machine(self) -> Machine | None:
        return self.plugin.machine

    def value(self, known: Opponent, parameters: Sequence[float] = ()) -> float:
        """What the running code gives. A machine answers as it does for a stranger."""
        if self.entry:
            return self.entry(known, self._values(parameters))
        assert self.machine is not None
        return float(self.machine.chance[0])

    def failure(self, known: Opponent, parameters: Sequence[float] = ()) -> StrategyError:
        plugin, values = self.plugin, self._values(parameters)
        assert plugin.function
        value = self.value(known, values)
        outcome = f"returned {value!r}"
        # Compiled code keeps no exception, so Python is asked what happened.
        if math.isnan(value):
            try:
                result = plugin.function(known, **given(plugin.parameters, values))
            except BaseException as error:
                outcome = f"raised {type(error).__name__} ({error})"
            else:
                gave_number = not math.isnan(plain_score(lambda _: result, known))
                outcome = "failed as machine code" if gave_number else f"returned {result!r}"
        named = zip(plugin.parameters, values, strict=True)
        settings = ", ".join(f"{name}={number:.15g}" for name, number in named)
        inputs = f"{_in_words(known)}, with {settings}" if settings else _in_words(known)
        return StrategyError(
            f"{plugin.title} {outcome} for {inputs}. "
            f"It must return {DECISIONS[plugin.decision].returns} for every opponent."
        )

    def _values(self, parameters: Sequence[float]) -> list[float]:
        """Further values are ignored, as in the running code. Missing ones are the defaults."""
        defaults = list(self.plugin.parameters.values())
        return [*parameters, *defaults[len(parameters) :]][: len(defaults)]


def _in_words(known: Opponent) -> str:
    if not known.games:
        return f"a stranger, {known}"
    back = range(min(known.games, RECALL))
    theirs, mine = ("".join("CD"[bits >> k & 1] for k in back) for bits in moves_of(known))
    return f"{known}, whose moves from the last one back were {theirs} to the agent's {mine}"


def compile_rules(plugins: Mapping[str, Plugin], *, warn: bool = True) -> dict[str, Rule]:
    rules = {name: _rule(plugin) for name, plugin in plugins.items()}
    for rule in rules.values():
        if warn and rule.why_slow:
            message = f"{rule.plugin.title} runs as plain Python, far slower: {rule.why_slow}"
            warnings.warn(message, IpdWarning, stacklevel=2)
    return rules


def rounds_per_call(rules: Iterable[Rule], room: int) -> int:
    """As many rounds as take well under a second, since a compiled call cannot be interrupted."""
    rounds = [2**17]
    for rule in rules:
        calls = room + 1 if rule.plugin.decision == "strategy" else 4
        rounds.append((100_000 if rule.why_slow else 50_000_000) // calls)
    return min(rounds)


class _TooSlow(Exception):
    """Says why a rule must run as plain Python."""


@lru_cache(maxsize=64)
def _rule(plugin: Plugin) -> Rule:
    function, defaults = plugin.function, plugin.parameters
    if function is None:
        return Rule(plugin)
    _check_repeatable(plugin, function)
    slow = interpreted(function, defaults)
    general, why_slow = None, None
    if defaults:
        try:
            general = _for_any_values(plugin, function, slow)
        except _TooSlow as why:
            general, why_slow = slow, f"with a parameter that is not at its default, {why}"
    try:
        return Rule(
            plugin, _tried(plugin, partial(at_defaults, function, defaults, general)), why_slow
        )
    except _TooSlow as why:
        return Rule(plugin, slow, str(why))


def _probes(plugin: Plugin) -> Sequence[Opponent]:
    return SAMPLES if plugin.decision == "strategy" else (*_MORE_PROBES, *SAMPLES)


def _check_repeatable(plugin: Plugin, function: Score) -> None:
    first, again = ([plain_score(function, known) for known in _probes(plugin)] for _ in range(2))
    if not np.array_equal(first, again, equal_nan=True):
        raise StrategyError(
            f"{plugin.title} gave two scores for one opponent, so its runs could not be "
            "repeated. Use only what the Opponent holds. For a random choice, return equal scores."
        )
    if not plugin.source.endswith(fingerprint(function)):
        raise StrategyError(
            f"{plugin.title} gives other scores here than where the run was started. "
            "Give every worker the same files, and restart them."
        )


def _for_any_values(plugin: Plugin, function: Score, slow: Entry) -> Entry:
    defaults = plugin.parameters
    ints = [name for name, default in defaults.items() if isinstance(default, int)]

    def taking(whole: Collection[str], otherwise: Entry) -> Entry:
        steps = dict.fromkeys(ints, 0.5) | dict.fromkeys(whole, 1)
        values = [default + steps.get(name, 0) for name, default in defaults.items()]
        return _tried(plugin, partial(at_any_values, function, defaults, whole, otherwise), values)

    if not ints:
        return taking((), slow)
    try:
        fractional = taking((), slow)
    except _TooSlow:
        # Some must be ints, as in `range(k)`. A fraction there is Python's to answer or refuse.
        fractional, whole = slow, ints
        for name in ints if len(ints) > 1 else ():
            with suppress(_TooSlow):
                fewer = [other for other in whole if other != name]
                fractional, whole = taking(fewer, slow), fewer
    return taking(ints, fractional)


def _tried(plugin: Plugin, build: Callable[[], Entry], values: Sequence[float] = ()) -> Entry:
    """Numba's integers overflow, and its 2 ** -1 is 0: the function must mean what it says."""
    assert plugin.function
    try:
        entry = build()
    except Exception as error:
        raise _TooSlow(f"Numba cannot compile it ({_why(error)}).") from None
    values = values or list(plugin.parameters.values())
    arguments = given(plugin.parameters, values)
    for probe in _probes(plugin):
        plain = plain_score(plugin.function, probe, **arguments)
        # The values tried are our choice, and the rule need not be defined for them.
        if arguments and math.isnan(plain):
            continue
        fast = entry(probe, values)
        if not np.isclose(fast, plain, rtol=1e-12, atol=0, equal_nan=True):
            python = "no number" if math.isnan(plain) else plain
            raise _TooSlow(f"compiled, it gives {fast} for {probe}, where Python gives {python}.")
    return entry


def _why(error: Exception) -> str:
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    causes = (line.strip() for line in lines if line.strip() and not line.startswith("Failed in"))
    return next(causes, type(error).__name__)[:200]
