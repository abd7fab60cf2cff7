"""What a stored experiment has results for: its cells, generations, plays and traits."""

from functools import cached_property

from ipd.analytics import queries
from ipd.experiment.cells import COLUMNS, Cell, departures
from ipd.model.numbers import show
from ipd.model.payoffs import LETTERS, Payoffs
from ipd.model.play import PLAYS
from ipd.model.strategies import in_order
from ipd.store.reading.catalog import Entry, cells
from ipd.store.reading.reader import Reader

NUMERIC_TRAITS = ("rho", "threshold", "memory_size")
_ALWAYS_NAMED = ("environment", "mu", "n_agents", "tau", "ties")


class Contents:
    def __init__(self, reader: Reader, entry: Entry) -> None:
        self.reader, self.entry = reader, entry
        self.evolves = entry.spec.generations is not None
        # The last generation that is stored, by cell.
        self.last: dict[int, int] = dict(reader.rows(queries.last_generations(entry.id)))
        self.cells = [cell for cell in cells(reader, entry) if cell["id"] in self.last]

    @cached_property
    def plays(self) -> list[str]:
        """The ways of playing, if they differ by more than rho."""
        if not self.entry.spec.population:
            return []
        found = dict(self.reader.rows(queries.plays(self.entry.id)))
        return in_their_order("play", list(found)) if len(found) > 1 and any(found.values()) else []

    @cached_property
    def traits(self) -> dict[str, list[str]]:
        """The inherited traits in which a cell's agents differ, with their values."""
        rows = self.reader.rows(queries.traits(self.entry.id)) if self.evolves else []
        found = {trait: in_their_order(trait, values) for trait, values in rows}
        return {t: found[t] for t in ("strategy", "play", *NUMERIC_TRAITS) if t in found}

    @property
    def can_fix(self) -> bool:
        """Whether a value that takes over somewhere does so for good."""
        return any(cell["mutation"] == 0 for cell in self.cells)

    @cached_property
    def undefined(self) -> set[int]:
        """The cells in which some realization has no payoff ratio."""
        return {id_ for (id_,) in self.reader.rows(queries.undefined(self.entry.id))}

    def payoffs_note(self, *, births_only: bool = False, but: tuple[str, ...] = ()) -> str:
        """Which payoffs a result is under. `but` names those that it runs over."""
        stored, used = self.entry.spec.payoffs, self.entry.payoffs
        if births_only:
            same = " Rescoring changes no birth." * (used != stored)
            return f"Births are under the payoffs {_listed(stored)}.{same}"
        if used == stored and not but:
            return f"Payoffs {_listed(used)}."
        kept = "births stay those of the stored payoffs," if self.evolves else "stored are"
        rest = f", with {_listed(used, but)}" if len(but) < len(LETTERS) else ""
        over = f" over {' and '.join(k for k, name in LETTERS.items() if name in but)}" * bool(but)
        return f"Rescored{over}{rest}; {kept} {_listed(stored)}."


def _listed(payoffs: Payoffs, but: tuple[str, ...] = ()) -> str:
    values = ((key, getattr(payoffs, name)) for key, name in LETTERS.items() if name not in but)
    return ",".join(f"{key}={show(float(value))}" for key, value in values)


def worth_naming(cell: Cell) -> list[str]:
    """The settings that a reader needs to know, even where they do not vary."""
    named = {*_ALWAYS_NAMED, *departures(cell)}
    return [column for column in COLUMNS if column in named]


def in_their_order(trait: str, values: list[str]) -> list[str]:
    if trait == "strategy":
        return list(in_order(values))
    if trait == "play":
        return [name for name in PLAYS if name in values] + sorted(set(values) - set(PLAYS))
    return sorted(values, key=float)
