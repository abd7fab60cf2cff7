"""The payoff matrix."""

from collections.abc import Mapping
from typing import NamedTuple

from ipd.errors import InputError
from ipd.model import limits
from ipd.model.numbers import exact, number, show


class Payoffs(NamedTuple):
    """What a player gets: T for defecting on a cooperator, R and P when both cooperate or both
    defect, and S for cooperating with a defector."""

    temptation: float = 5.0
    reward: float = 3.0
    punishment: float = 1.0
    sucker: float = 0.0

    def __str__(self) -> str:
        return ",".join(f"{key}={show(float(v))}" for key, v in zip("TRPS", self, strict=True))

    def paid(self, cooperated: bool, opponent_cooperated: bool) -> float:
        if cooperated:
            return self.reward if opponent_cooperated else self.sucker
        return self.temptation if opponent_cooperated else self.punishment


def read_payoffs(value: object) -> Payoffs:
    """A valid matrix from `T=5,R=3,P=1,S=0`, a mapping, or four numbers in that order."""
    if isinstance(value, str):
        pairs = [part.partition("=")[::2] for part in value.split(",") if part.strip()]
    elif isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, tuple | list) and len(value) == 4:
        pairs = list(zip("TRPS", value, strict=True))
    else:
        pairs = []
    letters = {name.upper(): name[0].upper() for name in Payoffs._fields}
    keys = [letters.get(key := str(name).strip().upper(), key) for name, _ in pairs]
    if sorted(keys) != sorted("TRPS"):
        raise InputError(
            f"--payoffs needs T, R, P and S, once each, as in {Payoffs()}. It got {value!r:.80}."
        )
    given = {k: float(number(f"Payoff {k}", v)) for k, (_, v) in zip(keys, pairs, strict=True)}
    payoffs = Payoffs(*(given[key] for key in "TRPS"))
    if max(map(abs, payoffs)) > limits.PAYOFF:
        raise InputError(f"Payoffs must lie within ±{limits.PAYOFF:g}. Scale {payoffs} down.")
    t, r, p, s = map(exact, payoffs)
    if not s < p < r < t:
        raise InputError(f"--payoffs {payoffs} is no prisoner's dilemma: it needs S < P < R < T.")
    if not s + t < 2 * r:
        raise InputError(
            f"--payoffs {payoffs} is no prisoner's dilemma: it needs S + T < 2R. "
            "Raise R, or lower T or S."
        )
    return payoffs
