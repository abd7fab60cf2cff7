"""All that a replay needs besides the events, from the realization's own rows."""

from dataclasses import dataclass
from functools import cached_property

from ipd.errors import StoreError, worded
from ipd.experiment.cells import COLUMNS, Cell, departures, describe, varying
from ipd.model.payoffs import Payoffs
from ipd.model.perception import THRESHOLD
from ipd.model.setup import Agents, Edges
from ipd.store.reading import catalog, rescoring
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored, cast_of, finished

# A title leaves these out unless the experiment sweeps them.
_UNSAID = {"n_agents", "tau", "ties"}


@dataclass(frozen=True)
class Scene:
    experiment: str
    stored: Stored
    seed: int
    inherit: tuple[str, ...]
    """The inherited traits. None are, outside evolution."""
    cell: Cell
    named_by: tuple[str, ...]
    """The columns of the cell that its title gives."""
    agents: Agents
    edges: Edges | None
    payoffs: Payoffs
    note: str | None
    """Says that the payoffs are not the stored ones."""

    @property
    def place(self) -> str:
        slot = self.stored.slot
        if self.inherit:
            return f"lineage {slot.replicate}, generation {slot.generation}"
        return f"replicate {slot.replicate}"

    @property
    def title(self) -> str:
        settings = describe(self.cell, self.named_by)
        return f"Realization {self.stored.id} of {self.experiment!r}: {settings}, {self.place}"

    @cached_property
    def has_plays(self) -> bool:
        """Whether anyone has a named play, or reacts to the last game."""
        chances = self.agents.chances
        return any(self.agents.play) or bool((chances != chances[:, :1]).any())

    @property
    def explains_moves(self) -> bool:
        """Of the paper's agents there is nothing to say: each move is a draw with rho."""
        return self.has_plays or bool(self.cell["noise"])

    @cached_property
    def has_thresholds(self) -> bool:
        return bool((self.agents.threshold != THRESHOLD).any())

    def rounds_per_meeting(self, agent: int) -> int:
        """How rarely the agent is drawn."""
        if self.edges is None:
            return self.stored.n_agents // 2
        return len(self.edges) // max(1, int((self.edges == agent).sum()))


def scene_of(reader: Reader, realization: int) -> Scene:
    entry = catalog.experiment_of(reader, realization)
    (stored,) = finished(reader, entry, realization)
    cells, (agents, edges) = catalog.cells(reader, entry), cast_of(reader, realization)
    cell = next((cell for cell in cells if cell["position"] == stored.slot.cell), None)
    if cell is None or len(agents.rho) != stored.n_agents:
        raise damaged(f"Realization {realization} lacks its cell or some of its agents")
    ((seed, inherit),) = reader.rows(f"SELECT seed, inherit FROM experiments WHERE id = {entry.id}")
    named = {"environment", "strategy", "mu", *varying(cells), *set(departures(cell)) - _UNSAID}
    return Scene(
        experiment=entry.name,
        stored=stored,
        seed=seed,
        inherit=tuple(inherit.split(",")) if inherit else (),
        cell=cell,
        named_by=tuple(column for column in COLUMNS if column in named),
        agents=agents,
        edges=edges,
        note=rescoring.note(reader, entry.id),
        payoffs=entry.payoffs,
    )


def damaged(what: str) -> StoreError:
    return StoreError(f"{what}. {worded('`ipd-db verify`', 'Results.verify()')} says more.")


def damaged_log(round_: int) -> StoreError:
    return damaged(f"The log is damaged near round {round_}")
