"""From one generation to the next, as in the Wright-Fisher process.

A generation follows from the one before and from the first, so a lineage can be resumed or
checked at any point. The order of the draws is part of the stored format.
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.model.draws import uniforms
from ipd.model.log import COUNTS, Counts
from ipd.model.payoffs import Payoffs
from ipd.model.play import REACTIONS
from ipd.model.setup import Agents, Births, Opening, Reals, Setup, neighbours_of
from ipd.model.traits import columns_of

Seats = NDArray[np.intp]
# [agent, reaction]: whether the user gave that probability. Those not given follow rho.
Given = NDArray[np.bool_]
_MEETINGS = COUNTS.index("meetings")


def fitness(counts: Counts, payoffs: Payoffs) -> Reals:
    """Each agent's payoff per meeting, or 0 if it had none."""
    (t, r, p, s), meetings = counts.T[:4], counts[:, _MEETINGS]
    played = t * payoffs.temptation + r * payoffs.reward + p * payoffs.punishment
    paid = played + s * payoffs.sucker + (meetings - t - r - p - s) * payoffs.refusal
    return np.asarray(paid / np.maximum(meetings, 1))


def weights(fitness: Reals, best: Any, selection: float) -> Reals:
    """exp(selection × fitness), scaled so that the best has 1 and nothing overflows."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.exp(selection * (fitness - best)))


def _comparable(column: NDArray[Any]) -> NDArray[Any]:
    """NaN stands for "as the rule has it", which is one value."""
    return np.where(np.isnan(column), np.inf, column) if column.dtype == float else column


def founders(agents: Agents, trait: str) -> Seats:
    """For each value of the trait, the first agent that has it."""
    first: dict[object, int] = {}
    columns = (_comparable(agents[column]).tolist() for column in columns_of(trait))
    for agent, value in enumerate(zip(*columns, strict=True)):
        first.setdefault(value, agent)
    return np.array(list(first.values()))


def is_fixed(agents: Agents, traits: Sequence[str]) -> bool:
    columns = (_comparable(agents[column]) for trait in traits for column in columns_of(trait))
    return all((column == column[0]).all() for column in columns)


class Lineage:
    def __init__(
        self,
        first: Setup,
        given: Given,
        inherit: Sequence[str],
        selection: float,
        mutation: float,
        payoffs: Payoffs,
        opening: Opening | None = None,
    ) -> None:
        """With an `opening`, a rho of NaN follows the agent's own play and its parameters."""
        self._given, self._inherit, self._opening = given, inherit, opening
        self.first = first._replace(agents=self._opened(first.agents))
        self._models = self.first.agents if "rho" in inherit else first.agents
        self._selection, self._mutation, self._payoffs = selection, mutation, payoffs

    def key(self, generation: int) -> bytes:
        key = self.first.key
        return key if generation == 1 else hashlib.sha512(b"%b%d" % (key, generation)).digest()

    def breed(self, generation: int, parents: Agents, counts: Counts) -> Setup:
        """A generation, from the agents of the one before and what they did."""
        key, seats = self.key(generation), len(counts)
        chosen = self._parents(fitness(counts, self._payoffs), uniforms(key, "parents", seats))
        if self._opening and "rho" not in self._inherit:
            follows = parents.rho == self._opening(parents)
            parents = parents.changed(rho=np.where(follows, np.nan, parents.rho))
        heirs, mutated = dict(parents), np.full(seats, None)
        for trait in self._inherit:
            heirs |= {column: parents[column][chosen] for column in columns_of(trait)}
        # Play goes before rho, which is part of it, and which may then mutate by itself.
        for trait in reversed(self._inherit if self._mutation else ()):
            whether, which = uniforms(key, trait, 2 * seats).reshape(2, seats)
            mutants, values = np.flatnonzero(whether < self._mutation), self._founders[trait]
            models = values[(which[mutants] * len(values)).astype(np.intp)]
            if trait == "rho" and "play" in self._inherit:
                follow = ~self._given_in(Agents(heirs), mutants)
                for column, follows in zip(REACTIONS, follow.T, strict=True):
                    heirs[column][mutants[follows]] = self.first.agents.rho[models[follows]]
            for column in columns_of(trait):
                heirs[column][mutants] = self._models[column][models]
            mutated[mutants] = [f"{trait},{more}" if more else trait for more in mutated[mutants]]
        if "rho" in self._inherit and "play" not in self._inherit:
            for column, given in zip(REACTIONS, self._given.T, strict=True):
                heirs[column] = np.where(given, heirs[column], heirs["rho"])
        births = Births(chosen.astype(np.int32), mutated)
        return self.first._replace(agents=self._opened(Agents(heirs)), key=key, births=births)

    def _opened(self, agents: Agents) -> Agents:
        if not self._opening:
            return agents
        return agents.changed(rho=np.where(np.isnan(agents.rho), self._opening(agents), agents.rho))

    def _parents(self, fit: Reals, draws: Reals) -> Seats:
        if self.first.edges is None:
            total = weights(fit, fit.max(), self._selection).cumsum()
            return np.asarray(total[:-1].searchsorted(draws * total[-1], "right"))
        starts, circles = self._circles
        best = np.maximum.reduceat(fit[circles], starts[:-1]).repeat(np.diff(starts))
        total = np.concatenate([[0], weights(fit[circles], best, self._selection).cumsum()])
        low, high = total[starts[:-1]], total[starts[1:]]
        place = total.searchsorted(low + draws * (high - low), "right") - 1
        return np.asarray(circles[np.minimum(place, starts[1:] - 1)], np.intp)

    @cached_property
    def _circles(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """As `neighbours_of`, with each agent before its own neighbours."""
        assert self.first.edges is not None
        seats = len(self._given)
        starts, neighbours = neighbours_of(self.first.edges, seats)
        return starts + np.arange(seats + 1), np.insert(neighbours, starts[:-1], np.arange(seats))

    @cached_property
    def _founders(self) -> dict[str, Seats]:
        return {trait: founders(self.first.agents, trait) for trait in self._inherit}

    def _given_in(self, agents: Agents, seats: Seats) -> Given:
        """Which probabilities were given, for plays that have moved between seats: as in the
        first play of generation 1 that the seat's own could have come from."""
        plays = self._founders["play"]
        given, own = self._given[plays], agents.chances[seats, None]
        due = np.where(given, self.first.agents.chances[plays, 1:], own[..., :1])
        fits = _comparable(own[..., 1:]) == _comparable(due)
        named = agents.play[seats, None] == self.first.agents.play[plays]
        return np.asarray(given[(fits.all(axis=2) & named).argmax(axis=1)])
