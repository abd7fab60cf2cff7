"""The plan: the one place where a spec becomes realizations, with their agents and seeds."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ipd.errors import InputError, option
from ipd.experiment.cells import COLUMNS, Cell, cells_of, each, expected_events, rounds_of, varying
from ipd.experiment.population import Group, even_groups, memory_size, with_share
from ipd.experiment.settings import CELL_SETTINGS, SETTINGS, Seed
from ipd.experiment.spec import Spec
from ipd.model import limits
from ipd.model.draws import permutation
from ipd.model.graphs import edges_of
from ipd.model.networks import Graph
from ipd.model.play import PLAYS, REACTIONS
from ipd.model.selection import Given, Lineage, is_fixed
from ipd.model.setup import Agents, Setup, agents_from
from ipd.plugins.registry import Plugin, required_plugins

# Names the random stream and the way that it is turned into events. Part of the stored format.
ENGINE_VERSION = 1
_AGENTS_CACHED = 200_000
# A network leaves an agent's memory open until its degree is known.
_BY_DEGREE = -1


class Slot(NamedTuple):
    """Which realization of an experiment. `cell` is the cell's position, from 0."""

    replicate: int
    cell: int
    generation: int = 1


class Shard(NamedTuple):
    """Share `number` of `total`: every `total`-th realization of the plan, or lineage."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


def read_shard(text: object) -> Shard:
    number, _, total = (part.strip()[:20] for part in str(text).partition("/"))
    if not (number.isdecimal() and total.isdecimal() and 1 <= int(number) <= int(total)):
        raise InputError(
            f"{option('shard')} must be K/N with K from 1 to N, as in 2/8, not {text!r:.40}."
        )
    return Shard(
        int(number), limits.check_range("The number of shards", int(total), 1, limits.SHARDS)
    )


class _Cast(NamedTuple):
    """What all replicates of a cell share."""

    agents: Agents
    given: Given
    # The text that is hashed into a seed, before and after the replicate's number.
    seed_text: tuple[str, str]


class Plan:
    """It goes replicate by replicate, so a run that is cut short still has whole curves."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.name = spec, spec.name or ""
        self.generations = spec.generations or 1
        self._cast = lru_cache(1 + _AGENTS_CACHED // max(each(spec.agents)))(self._new_cast)

    def __reduce__(self) -> tuple[type[Self], tuple[Spec]]:
        return type(self), (self.spec,)

    @cached_property
    def cells(self) -> list[Cell]:
        return list(cells_of(self.spec))

    @cached_property
    def rounds(self) -> list[int]:
        """In one realization of each cell."""
        return [rounds_of(self.spec.network, c["n_agents"], c["tau"]) for c in self.cells]

    @cached_property
    def events(self) -> list[float]:
        """Expected in one realization of each cell."""
        return list(map(expected_events, self.cells, self.rounds))

    @cached_property
    def named_by(self) -> list[str]:
        """The columns that tell its cells apart in a message."""
        differing = {"environment", "mu", *varying(self.cells)}
        return [column for column in COLUMNS if column in differing]

    def places(self, shard: Shard | None = None) -> range:
        """The numbers of the realizations, or in an evolution of the lineages, from 0."""
        number, total = shard or (1, 1)
        return range(number - 1, len(self.cells) * self.spec.realizations, total)

    def slot(self, place: int) -> Slot:
        replicate, cell = divmod(place, len(self.cells))
        return Slot(replicate + 1, cell)

    def left(self, shard: Shard | None, done: Iterable[Sequence[int]] = ()) -> list[int]:
        """For each cell, the most realizations that are still to run.

        A row of `done` has a cell's position, its stored realizations, its lineages that ended
        by being fixed, and the generations that those have in all.
        """
        cells = np.array(self.places(shard), int) % len(self.cells)
        left = (np.bincount(cells, minlength=len(self.cells)) * self.generations).tolist()
        for cell, stored, fixed, generations in done:
            left[cell] -= stored + fixed * self.generations - generations
        return list(left)

    def plugins(self) -> dict[str, Plugin]:
        """All of its plug-ins, each as the spec recorded it."""
        rows = {group.strategy: group.origin for group in reversed(self.spec.population or ())}
        origins = {name: rows.get(name, "") for name in self.spec.strategies}
        return required_plugins(origins, self.spec.plugin_hashes)

    def meetings_key(self, cell: int) -> str:
        """Equal for two cells, of any experiments, whose replicates have the same meetings."""
        return hashlib.sha256("".join(self._cast(cell).seed_text).encode()).hexdigest()

    def setup(self, slot: Slot) -> Setup:
        """A realization outside evolution, or a lineage's first generation."""
        cell, network = self.cells[slot.cell], self.spec.network
        agents, _, (before, after) = self._cast(slot.cell)
        key = hashlib.sha512(f"{before}{slot.replicate}{after}".encode()).digest()
        edges = None
        if network:
            edges = edges_of(network, self._agent_on(len(agents.rho), key), key)
            degrees, which = np.unique(np.bincount(edges.ravel()), return_inverse=True)
            room = np.array([memory_size(cell["mu"], d + 1) for d in degrees.tolist()], np.int32)
            own = agents.memory_size
            agents = agents._replace(memory_size=np.where(own == _BY_DEGREE, room[which], own))
        return Setup(agents, edges, self.rounds[slot.cell], cell["ties"], cell["noise"], key)

    def lineage(self, slot: Slot) -> Lineage:
        cell, given = self.cells[slot.cell], self._cast(slot.cell).given
        inherit, payoffs = self.spec.inherit or (), self.spec.payoffs
        return Lineage(
            self.setup(slot), given, inherit, cell["selection"], cell["mutation"], payoffs
        )

    def ends(self, agents: Agents) -> bool | None:
        """Whether a lineage stops with this generation. None unless lineages end once fixed."""
        return is_fixed(agents, self.spec.inherit or ()) if self.spec.until_fixed else None

    def check_something_varies(self) -> None:
        if all(self.ends(self.setup(Slot(1, cell)).agents) for cell in range(len(self.cells))):
            raise InputError(
                f"{option('until_fixed')} would end every lineage at once: its agents all start "
                f"with the same {' and '.join(self.spec.inherit or ())}. Use a mixed population, "
                f"or change {option('inherit')}."
            )

    def _agent_on(self, nodes: int, key: bytes) -> Any:
        groups, network = self.spec.population, self.spec.network
        if not groups or groups[0].node is None:
            return permutation(key, "seats", nodes)
        agent = {group.node: number for number, group in enumerate(groups)}
        names = network.nodes if isinstance(network, Graph) else map(str, range(nodes))
        return np.array([agent[name] for name in names])

    def _groups(self, cell: Cell) -> list[Group]:
        spec = self.spec
        if not spec.population:
            strategies = [cell["strategy"]] if cell["strategy"] else spec.strategies
            return even_groups(spec.rho, strategies, cell["n_agents"])
        if cell["share"] is None:
            return list(spec.population)
        return with_share("share", spec.population, cell["share"])

    def _new_cast(self, position: int) -> _Cast:
        cell, groups = self.cells[position], self._groups(self.cells[position])
        room = _BY_DEGREE if self.spec.network else memory_size(cell["mu"], cell["n_agents"])
        own = [
            vars(g) | (PLAYS[g.play]._asdict() | {"rho": g.rho} if g.play else {}) for g in groups
        ]
        counts = [group.count for group in groups]
        unless_given = {"memory_size": room, "threshold": cell["threshold"], "play": None}
        columns = {
            name: [
                unless_given.get(name, row["rho"]) if row[name] is None else row[name]
                for row in own
            ]
            for name in Agents._fields
        }
        agents = Agents._make(column.repeat(counts) for column in agents_from(columns))
        given = np.repeat([[row[name] is not None for name in REACTIONS] for row in own], counts, 0)
        return _Cast(agents, given, self._seed_text(cell, agents))

    def _seed_text(self, cell: Cell, agents: Agents) -> tuple[str, str]:
        """The JSON of [seed, environment, mu, replicate, agents], and any added settings."""
        columns = (agents.rho, agents.strategy, agents.memory_size)
        members = list(zip(*(column.tolist() for column in columns), strict=True))
        added = [
            [column, cell[column]]
            for column, key in CELL_SETTINGS.items()
            if SETTINGS[key].seed == Seed.ADDED and cell[column] != SETTINGS[key].default
        ]
        before = json.dumps([self.spec.seed, cell["environment"], cell["mu"]])
        return f"{before[:-1]}, ", f", {json.dumps([members, *added])[1:]}"
