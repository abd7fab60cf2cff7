"""From one generation to the next: fitness, inheritance and mutation.

A generation follows from the one before and from the first, so a lineage can be resumed or
checked at any point. The order of the draws is part of the stored format.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.model.draws import uniforms
from ipd.model.log import COUNTS, Counts
from ipd.model.payoffs import Payoffs
from ipd.model.play import REACTIONS
from ipd.model.pool import Pool, Seats
from ipd.model.setup import Agents, Births, Opening, Reals, Setup
from ipd.model.traits import KIND, TRAITS, columns_of, trait_of
from ipd.model.updates import UPDATES

# [agent, reaction]: whether the user gave that probability. Those not given follow rho.
Given = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]
# A network leaves an agent's memory open until its degree is known.
BY_DEGREE = -1
_MEETINGS = COUNTS.index("meetings")


class Process(NamedTuple):
    """A cell's settings of evolution."""

    inherit: Sequence[str]
    steps: Mapping[str, float]
    payoffs: Payoffs
    update: str
    turnover: int
    selection: float
    mutation: float
    memory_cost: float


class Origin(NamedTuple):
    """What generation 1 was made from, and its agents no longer tell."""

    given: Given
    kinds: Agents
    """The population's rows, with or without agents."""
    room: NDArray[np.int32] | None
    """On a network, the memory size that each seat's degree gives."""
    opening: Opening | None
    """With it, a rho of NaN follows the agent's own play and its parameters."""


def fitness(counts: Counts, payoffs: Payoffs) -> Reals:
    """Each agent's payoff per meeting, or 0 if it had none."""
    games, meetings = counts[:, :4], counts[:, _MEETINGS]
    # A running sum, since the order of the additions can decide a birth.
    paid = (games * np.array(payoffs[:4], float)).cumsum(axis=1)[:, -1]
    if payoffs.refusal:
        paid = paid + (meetings - games.sum(axis=1)) * payoffs.refusal
    return np.asarray(paid / np.maximum(meetings, 1))


def _comparable(column: NDArray[Any]) -> NDArray[Any]:
    """NaN stands for "as the rule has it", which is one value."""
    return np.where(np.isnan(column), np.inf, column) if column.dtype == float else column


def _values(agents: Agents, trait: str) -> list[NDArray[Any]]:
    """The columns that tell the trait's values apart. A play of one's own is its name alone: its
    rho decides no move, and may follow a parameter."""
    if trait == "play":
        agents = agents.changed(rho=np.where(np.isnan(agents.p_cc), np.nan, agents.rho))
    return [_comparable(agents[column]) for column in columns_of(trait)]


def founders(agents: Agents, trait: str) -> Seats:
    """For each value of the trait, the first agent that has it."""
    first: dict[object, int] = {}
    columns = (column.tolist() for column in _values(agents, trait))
    for agent, value in enumerate(zip(*columns, strict=True)):
        first.setdefault(value, agent)
    return np.array(list(first.values()))


def is_fixed(agents: Agents, traits: Sequence[str]) -> bool:
    columns = (column for trait in traits for column in _values(agents, trait))
    return all((column == column[0]).all() for column in columns)


def stepped(values: NDArray[Any], name: str, size: float, draws: Reals, agents: int) -> Any:
    """Each value moved by a uniform amount of at most `size`, and kept in the trait's range."""
    trait = trait_of(name)
    change = (
        np.floor(draws * (2 * size + 1)) - size if trait.kind is int else (2 * draws - 1) * size
    )
    return np.clip(values + change, trait.low, agents if name == "memory_size" else trait.high)


class Lineage:
    def __init__(self, first: Setup, origin: Origin, process: Process) -> None:
        self._origin, self._process, self._inherit = origin, process, process.inherit
        self.first = first._replace(agents=self._opened(first.agents)) if origin.opening else first
        self._models = self.first.agents if "rho" in self._inherit else first.agents

    def key(self, generation: int) -> bytes:
        key = self.first.key
        return key if generation == 1 else hashlib.sha512(b"%b%d" % (key, generation)).digest()

    def breed(self, generation: int, parents: Agents, counts: Counts) -> Setup:
        """A generation, from the agents of the one before and what they did. If no trait
        changes, its agents are the same object."""
        key, process, size = self.key(generation), self._process, len(counts)
        fit = fitness(counts, process.payoffs)
        if process.memory_cost:
            fit -= process.memory_cost * parents.memory_size
        seats, drawn = UPDATES[process.update].births(self._pool, fit, key, process.turnover)
        births = Births(np.arange(size, dtype=np.int32), np.empty(size, object))
        # Where a seat is named twice, NumPy keeps the later value.
        births.parent[seats] = drawn
        mutations = {}
        # Play goes before rho, which is part of it, and which may then mutate by itself.
        for trait in reversed(self._inherit if process.mutation else ()):
            purpose = trait if trait in TRAITS else f"parameter {trait}"
            whether, which = uniforms(key, purpose, 2 * size).reshape(2, size)
            if len(mutants := seats[whether[seats] < process.mutation]):
                mutants = np.unique(mutants)
                mutations[trait] = mutants, which[mutants]
                births.mutated[mutants] = [
                    f"{trait},{more}" if more else trait for more in births.mutated[mutants]
                ]
        first, heirs = self.first, parents
        if mutations or self._differ(parents, seats, drawn):
            inherit = self._whole_kinds if KIND in self._inherit else self._traits
            heirs = self._opened(Agents(inherit(parents, births.parent, mutations)))
        return Setup(heirs, first.edges, first.rounds, first.ties, first.noise, key, births)

    def has_choice(self, trait: str) -> bool:
        """Whether a mutation can give an agent another value than it has."""
        if trait == KIND:
            return self._origin.kinds.count > 1
        return trait in self._process.steps or len(self._founders[trait]) > 1

    def _differ(self, parents: Agents, seats: Seats, drawn: Seats) -> bool:
        """Whether a seat may take other traits than it has. Most steps change nothing."""
        for name in self._passed_on:
            column = parents[name]
            if column[seats].tolist() != column[drawn].tolist():
                return True
        return False

    @cached_property
    def _passed_on(self) -> list[str]:
        if KIND in self._inherit:
            return list(self._origin.kinds)
        return [column for trait in self._inherit for column in columns_of(trait)]

    def _traits(
        self, parents: Agents, chosen: Any, mutations: Mapping[str, tuple[Seats, Reals]]
    ) -> Columns:
        inherit, opening = self._inherit, self._origin.opening
        if opening and "rho" not in inherit:
            follows = parents.rho == opening(parents)
            parents = parents.changed(rho=np.where(follows, np.nan, parents.rho))
        heirs = parents.columns | {name: parents[name][chosen] for name in self._passed_on}
        for trait, (mutants, draws) in mutations.items():
            if size := self._process.steps.get(trait):
                if trait == "rho":
                    heirs["rho"] = self._opened(Agents(heirs)).rho
                new = {trait: stepped(heirs[trait][mutants], trait, size, draws, len(chosen))}
            else:
                values = self._founders[trait]
                models = values[(draws * len(values)).astype(np.intp)]
                new = {column: self._models[column][models] for column in columns_of(trait)}
            if trait == "rho" and "play" in inherit:
                follow = ~self._given_in(Agents(heirs), mutants)
                for column, follows in zip(REACTIONS, follow.T, strict=True):
                    heirs[column][mutants[follows]] = new["rho"][follows]
            for column, values in new.items():
                heirs[column][mutants] = values
        if "rho" in inherit and "play" not in inherit:
            for column, given in zip(REACTIONS, self._origin.given.T, strict=True):
                heirs[column] = np.where(given, heirs[column], heirs["rho"])
        return heirs

    def _whole_kinds(
        self, parents: Agents, chosen: Any, mutations: Mapping[str, tuple[Seats, Reals]]
    ) -> Columns:
        _, kinds, room, _ = self._origin
        heirs = {column: parents[column][chosen] for column in self._passed_on}
        if room is not None:
            # A memory that follows the degree belongs to the seat, and not to the kind.
            unsized = set(kinds.label[kinds.memory_size == BY_DEGREE])
            follows = (parents.memory_size == room) & [label in unsized for label in parents.label]
            heirs["memory_size"][follows[chosen]] = BY_DEGREE
        for mutants, draws in mutations.values():
            rows = (draws * kinds.count).astype(np.intp)
            for column, values in heirs.items():
                values[mutants] = kinds[column][rows]
        if room is not None:
            sizes = heirs["memory_size"]
            heirs["memory_size"] = np.where(sizes == BY_DEGREE, room, sizes)
        return heirs

    def _opened(self, agents: Agents) -> Agents:
        if not (opening := self._origin.opening):
            return agents
        return agents.changed(rho=np.where(np.isnan(agents.rho), opening(agents), agents.rho))

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self.first.agents.count, self.first.edges, self._process.selection)

    @cached_property
    def _founders(self) -> dict[str, Seats]:
        return {trait: founders(self.first.agents, trait) for trait in self._inherit}

    def _given_in(self, agents: Agents, seats: Seats) -> Given:
        """Which probabilities were given, for plays that have moved between seats: as in the
        first play of generation 1 that the seat's own could have come from."""
        plays = self._founders["play"]
        given, own = self._origin.given[plays], agents.chances[seats, None]
        due = np.where(given, self.first.agents.chances[plays, 1:], own[..., :1])
        fits = _comparable(own[..., 1:]) == _comparable(due)
        named = agents.play[seats, None] == self.first.agents.play[plays]
        return np.asarray(given[(fits.all(axis=2) & named).argmax(axis=1)])
