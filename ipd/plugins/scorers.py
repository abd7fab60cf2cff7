"""Turns a plug-in into machine code that scores a whole memory, or else into a slow callback."""

import ctypes
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from ipd.errors import IpdWarning, StrategyError
from ipd.model.opponent import SAMPLES, Opponent, Score, fingerprint, opponent, plain_score
from ipd.plugins.registry import Plugin

_ARRAYS: tuple[Any, ...] = (ctypes.c_uint16, ctypes.c_int32, ctypes.c_int32, ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(None, *map(ctypes.POINTER, _ARRAYS), ctypes.c_int64, ctypes.c_int64)


@dataclass(frozen=True)
class Scorer:
    """Code for `ipd.kernel.compiled.call_scorer`. It writes NaN where the plug-in raises."""

    plugin: Plugin
    code: Any
    why_slow: str | None

    @property
    def address(self) -> int:
        return int(ctypes.cast(getattr(self.code, "ctypes", self.code), ctypes.c_void_p).value or 0)

    def failure(self, c: int, d: int, entered: int, last_game: int, now: int) -> StrategyError:
        known = opponent(c, d, entered, last_game, now)
        try:
            outcome = f"returned {self.plugin.score(known)!r}"
        except BaseException as error:
            outcome = f"raised {type(error).__name__} ({error})"
        return StrategyError(
            f"Strategy {self.plugin.name} {outcome} for {known}. "
            "It must return a number for every opponent."
        )


def scorers_for(plugins: Mapping[str, Plugin], *, warn: bool = True) -> dict[str, Scorer]:
    scorers = {name: _scorer(plugin) for name, plugin in plugins.items()}
    for name, scorer in scorers.items():
        if warn and scorer.why_slow:
            message = f"Strategy {name} runs as plain Python, far slower: {scorer.why_slow}"
            warnings.warn(message, IpdWarning, stacklevel=2)
    return scorers


def rounds_per_call(scorers: Iterable[Scorer], room: int) -> int:
    """As many rounds as take well under a second, since a compiled call cannot be interrupted."""
    budgets = [100_000 if scorer.why_slow else 50_000_000 for scorer in scorers]
    return min([2**17, *(budget // (room + 1) for budget in budgets)])


@lru_cache(maxsize=64)
def _scorer(plugin: Plugin) -> Scorer:
    expected, again = ([plain_score(plugin.score, s) for s in SAMPLES] for _ in range(2))
    if not np.array_equal(expected, again, equal_nan=True):
        raise StrategyError(
            f"Strategy {plugin.name} gave two scores for one opponent, so its runs could not be "
            "repeated. Use only what the Opponent holds. For a random choice, return equal scores."
        )
    if not plugin.source.endswith(fingerprint(plugin.score)):
        raise StrategyError(
            f"Strategy {plugin.name} gives other scores here than where the run was started. "
            "Give every worker the same files, and restart them."
        )
    try:
        code = _compile(plugin.score)
    except Exception as error:
        return Scorer(plugin, _callback(plugin.score), f"Numba cannot compile it ({_why(error)}).")
    # Numba's integers overflow, and its 2 ** -1 is 0: the function must mean what it says.
    for probe, plain in zip(SAMPLES, expected, strict=True):
        fast = (ctypes.c_double * 1)()
        pair = ctypes.c_int32 * 2
        code.ctypes(
            (ctypes.c_uint16 * 1)(), pair(*probe[:2]), pair(*probe[2:4]), fast, 1, probe.now
        )
        if not np.isclose(fast[0], plain, rtol=1e-12, atol=0, equal_nan=True):
            python = "no number" if math.isnan(plain) else plain
            why = f"compiled, it gives {fast[0]} for {probe}, where Python gives {python}."
            return Scorer(plugin, _callback(plugin.score), why)
    return Scorer(plugin, code, None)


def _why(error: Exception) -> str:
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    causes = (line.strip() for line in lines if line.strip() and not line.startswith("Failed in"))
    return next(causes, type(error).__name__)[:200]


def _callback(score: Score) -> Any:
    def score_all(known: Any, counts: Any, times: Any, scores: Any, size: int, now: int) -> None:
        for place in range(size):
            pair = slice(2 * known[place], 2 * known[place] + 2)
            facts = [*counts[pair], *times[pair], now]
            scores[place] = plain_score(score, opponent(*facts))

    return _CALLBACK(score_all)


def _compile(score: Score) -> Any:
    compiled = numba.njit(boundscheck=True, forceinline=True)(score)

    def score_all(known: Any, counts: Any, times: Any, scores: Any, size: int, now: int) -> None:
        for place in range(size):
            at = 2 * known[place]
            c, d = np.int64(counts[at]), np.int64(counts[at + 1])
            entered, last_game = np.int64(times[at]), np.int64(times[at + 1])
            try:
                ratio = np.divide(c + 1, c + d + 2)
                scores[place] = compiled(Opponent(c, d, entered, last_game, now, ratio))  # type: ignore[arg-type]
            except Exception:
                scores[place] = math.nan

    arrays = (numba.types.CPointer(numba.from_dtype(np.dtype(kind))) for kind in _ARRAYS)
    return numba.cfunc(numba.void(*arrays, numba.int64, numba.int64))(score_all)
