"""The plan: which realizations an experiment has, and in what order."""

import hashlib
import json
from dataclasses import dataclass
from typing import NamedTuple

from ipd.errors import InputError
from ipd.experiment.population import Member, even_groups, members, memory_size
from ipd.experiment.spec import Spec
from ipd.model import limits
from ipd.model.numbers import show

# Names the random stream and the way that it is turned into events. Part of the stored format.
ENGINE_VERSION = 1


@dataclass(frozen=True)
class Setup:
    """The realization at one position of a spec's plan, counted from 0."""

    spec: Spec
    position: int
    environment: str
    strategy: str | None
    mu: float
    replicate: int

    def __str__(self) -> str:
        cell = " ".join(filter(None, (self.environment, self.strategy)))
        return f"{cell}, mu = {show(self.mu)}, replicate {self.replicate}"

    # Not cached: a plan may hold a million setups.
    @property
    def agents(self) -> tuple[Member, ...]:
        spec = self.spec
        strategies = (self.strategy,) if self.strategy else spec.strategies
        groups = spec.population or even_groups(spec.rho, strategies, spec.agents)
        return members(groups, memory_size(self.mu, spec.agents))

    def stream_key(self) -> bytes:
        """64 bytes that seed this realization alone.

        Payoffs, tie rule and tau stay out, so runs that differ only in those share their draws.
        """
        key = [self.spec.seed, self.environment, self.mu, self.replicate, self.agents]
        return hashlib.sha512(json.dumps(key).encode()).digest()


def setup_at(spec: Spec, position: int) -> Setup:
    """The plan goes replicate by replicate, so a run cut short still has whole curves."""
    replicate, cell = divmod(position, spec.cells)
    curve, point = divmod(cell, len(spec.mu))
    curves = [
        (environment, strategy)
        for environment in spec.environment
        for strategy in (spec.strategies if environment == "homogeneous" else (None,))
    ]
    return Setup(spec, position, *curves[curve], spec.mu[point], replicate + 1)


class Shard(NamedTuple):
    """Share `number` of `total`: every `total`-th position of the plan."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


def read_shard(text: str) -> Shard:
    number, _, total = (part.strip() for part in text.partition("/"))
    if not (number.isdecimal() and total.isdecimal() and 1 <= int(number) <= int(total)):
        raise InputError(f"--shard must be K/N with K from 1 to N, as in 2/8, not {text!r}.")
    return Shard(
        int(number), limits.check_range("The number of shards", int(total), 1, limits.SHARDS)
    )


def positions(spec: Spec, shard: Shard | None = None) -> range:
    number, total = shard or (1, 1)
    return range(number - 1, spec.planned, total)


def expected_events(spec: Spec) -> float:
    """Events in an average realization. The forgets follow a curve fitted to the paper's sweep."""
    forgets = [2 * (1 - mu) ** 1.72 if memory_size(mu, spec.agents) else 0 for mu in spec.mu]
    return spec.rounds * (1 + sum(forgets) / len(forgets))
