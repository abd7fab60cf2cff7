"""The ways to update a population: which seats are filled anew, and by whose children.

A way is one entry of `UPDATES`, from which its name in `--update`, its births and its neutral
probability of fixation follow. The order of the draws is part of the stored format.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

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

    def within(self, circles: Circles, fit: Reals, seats: Seats, draws: Reals) -> Seats:
        """For each seat one of its circle, by fitness."""
        starts, members = circles
        best = np.maximum.reduceat(fit[members], starts[:-1]).repeat(np.diff(starts))
        total = np.concatenate([[0], weights(fit[members], best, self.selection).cumsum()])
        ends = starts[seats + 1]
        low, high = total[starts[seats]], total[ends]
        place = total.searchsorted(low + draws * (high - low), "right") - 1
        return np.asarray(members[np.minimum(place, ends - 1)], np.intp)


def _wright_fisher(pool: Pool, fit: Reals, key: bytes, _: int) -> tuple[Seats, Seats]:
    seats, draws = np.arange(pool.size), uniforms(key, "parents", pool.size)
    if pool.edges is None:
        return seats, pool.by_fitness(fit, draws)
    return seats, pool.within(pool.circles, fit, seats, draws)


def _draws(key: bytes, steps: int, each: int) -> Reals:
    return uniforms(key, "update", steps * each).reshape(steps, each).T


def _birth_death(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = _draws(key, steps, 2)
    parents = pool.by_fitness(fit, draws[0])
    return pool.any_neighbour(parents, draws[1]), parents


def _death_birth(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = _draws(key, steps, 2)
    seats = pool.anyone(draws[0])
    return seats, pool.neighbour_by_fitness(fit, seats, draws[1])


def _fermi(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = _draws(key, steps, 3)
    seats = pool.anyone(draws[0])
    others = pool.any_neighbour(seats, draws[1])
    chances = 1 / (1 + weights(fit[seats], fit[others], pool.selection))
    return seats, np.where(draws[2] < chances, others, seats)


class Update(NamedTuple):
    births: Callable[[Pool, Reals, bytes, int], tuple[Seats, Seats]]
    """From the fitness, a generation's key and the turnover: each step's seat and its parent."""
    neutral: str
    """SQL for a number in proportion to the chance that a seat's line outlives all others, without
    selection, on a connected network. It may use the seat's `degree`, the `turnover`, and `hit`:
    the sum over its neighbours of 1 / (N × their degree)."""
    steps_to_fix: float | None = None
    """Roughly, without selection, as a multiple of N². None if it fills every seat at once."""


WRIGHT_FISHER = "wright-fisher"
UPDATES = {
    WRIGHT_FISHER: Update(_wright_fisher, "degree + 1"),
    # With one step this is 1 / degree. With more, a seat that is often hit loses some to the last.
    "birth-death": Update(_birth_death, "hit / degree / (1 - (1 - hit) ^ turnover)", 1),
    "death-birth": Update(_death_birth, "degree", 1),
    "fermi": Update(_fermi, "degree", 2),
}


def generations_to_fix(update: str, turnover: int, agents: int) -> float:
    """Roughly, by drift alone. Selection is mostly sooner."""
    steps = UPDATES[update].steps_to_fix
    return max(2 * agents, steps * agents**2 / turnover if steps else 0)
