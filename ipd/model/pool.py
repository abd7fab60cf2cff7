"""The draws of an update: agents at random, by fitness or among neighbours."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.model.draws import uniforms
from ipd.model.setup import Edges, Reals, neighbours_of

Seats = NDArray[np.intp]
# As `neighbours_of` gives them.
Circles = tuple[NDArray[np.int64], NDArray[np.int32]]


def weights(fitness: Reals, best: Any, selection: float) -> Reals:
    """exp(selection × fitness), scaled so that the best has 1 and nothing overflows."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.exp(selection * (fitness - best)))


class Pool:
    """Turns uniform draws into agents. Without edges, everyone else is a neighbour."""

    def __init__(self, size: int, edges: Edges | None, selection: float) -> None:
        self.size, self.edges, self.selection = size, edges, selection

    @cached_property
    def neighbours(self) -> Circles:
        assert self.edges is not None
        return neighbours_of(self.edges, self.size)

    @cached_property
    def circles(self) -> Circles:
        """With each agent before its own neighbours."""
        (starts, neighbours), own = self.neighbours, np.arange(self.size + 1)
        return starts + own, np.insert(neighbours, starts[:-1], own[:-1])

    @property
    def everyone(self) -> Seats:
        return np.arange(self.size)

    def draws(self, key: bytes, purpose: str, steps: int, each: int) -> Reals:
        """[place within a step, step]"""
        return uniforms(key, purpose, steps * each).reshape(steps, each).T

    def anyone(self, draws: Reals) -> Seats:
        return (draws * self.size).astype(np.intp)

    def any_neighbour(self, seats: Seats, draws: Reals) -> Seats:
        if self.edges is None:
            others = (draws * (self.size - 1)).astype(np.intp)
            return np.asarray(others + (others >= seats))
        starts, neighbours = self.neighbours
        places = (draws * (starts[seats + 1] - starts[seats])).astype(np.intp)
        return np.asarray(neighbours[starts[seats] + places], np.intp)

    def by_fitness(self, fit: Reals, draws: Reals) -> Seats:
        total = weights(fit, fit.max(), self.selection).cumsum()
        return np.asarray(total[:-1].searchsorted(draws * total[-1], "right"))

    def neighbour_by_fitness(self, fit: Reals, seats: Seats, draws: Reals) -> Seats:
        if self.edges is not None:
            return self.within(self.neighbours, fit, seats, draws)
        best = fit.argmax()
        total = np.zeros(self.size + 1)
        weights(fit, fit[best], self.selection).cumsum(out=total[1:])
        below, above = total[seats], total[seats + 1]
        at = draws * (below + (total[-1] - above))
        chosen = total[1:-1].searchsorted(np.where(at < below, at, at - below + above), "right")
        # Beside the weight of the best, those of all others may have been rounded to nothing.
        if (own := seats == best).any():
            others = self.by_fitness(fit[np.arange(self.size) != best], draws[own])
            chosen[own] = others + (others >= best)
        return np.asarray(chosen)

    def imitated(self, fit: Reals, seats: Seats, others: Seats, draws: Reals) -> Seats:
        """For each seat the other, with Fermi's probability, and else itself."""
        chances = 1 / (1 + weights(fit[seats], fit[others], self.selection))
        return np.where(draws < chances, others, seats)

    def within(self, circles: Circles, fit: Reals, seats: Seats, draws: Reals) -> Seats:
        """For each seat one of its circle, by fitness."""
        starts, members = circles
        best = np.maximum.reduceat(fit[members], starts[:-1]).repeat(np.diff(starts))
        total = np.concatenate([[0], weights(fit[members], best, self.selection).cumsum()])
        ends = starts[seats + 1]
        low, high = total[starts[seats]], total[ends]
        place = total.searchsorted(low + draws * (high - low), "right") - 1
        return np.asarray(members[np.minimum(place, ends - 1)], np.intp)
