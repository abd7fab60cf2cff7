"""The ways to update a population: which seats are filled anew, and by whose children.

A way is one entry of `UPDATES`, from which its name in `--update`, its births and its neutral
probability of fixation follow. The order of the draws is part of the stored format.
`--help` reads this file, so the arithmetic is in `pool.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ipd.model.pool import Pool, Seats
    from ipd.model.setup import Reals


def _wright_fisher(pool: Pool, fit: Reals, key: bytes, _: int) -> tuple[Seats, Seats]:
    seats, draws = pool.everyone, pool.draws(key, "parents", pool.size, 1)[0]
    if pool.edges is None:
        return seats, pool.by_fitness(fit, draws)
    return seats, pool.within(pool.circles, fit, seats, draws)


def _birth_death(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = pool.draws(key, "update", steps, 2)
    parents = pool.by_fitness(fit, draws[0])
    return pool.any_neighbour(parents, draws[1]), parents


def _death_birth(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = pool.draws(key, "update", steps, 2)
    seats = pool.anyone(draws[0])
    return seats, pool.neighbour_by_fitness(fit, seats, draws[1])


def _fermi(pool: Pool, fit: Reals, key: bytes, steps: int) -> tuple[Seats, Seats]:
    draws = pool.draws(key, "update", steps, 3)
    seats = pool.anyone(draws[0])
    return seats, pool.imitated(fit, seats, pool.any_neighbour(seats, draws[1]), draws[2])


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
