"""Which of the model's rules can bear on an experiment, and with what values."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from ipd.experiment.cells import Cell
from ipd.experiment.population import memory_size
from ipd.experiment.spec import Spec
from ipd.experiment.values import steps_in
from ipd.model.play import REACTIONS
from ipd.model.traits import NO_RULE, trait_of

Traits = Mapping[str, Any]


def _ordered(values: Iterable[Any]) -> list[Any]:
    """Each once, without None: numbers by size, and names as they come."""
    found = [value for value in dict.fromkeys(values) if value is not None]
    return found if any(isinstance(value, str) for value in found) else sorted(found)


class InForce:
    def __init__(self, spec: Spec, cells: Sequence[Cell], stored: Sequence[Traits] = ()) -> None:
        """`stored` has the traits of a fork's agents, who may have evolved or been given some."""
        self._spec, self._cells = spec, cells
        usual = [{"strategy": name} for name in spec.strategies]
        self._rows: Sequence[Traits] = [g.given for g in spec.population or ()] or usual
        self._kinds = stored or self._rows

    def setting(self, name: str) -> list[Any]:
        """Its values over the cells."""
        return _ordered(cell.get(name) for cell in self._cells)

    def trait(self, name: str, kinds: Sequence[Traits] | None = None) -> list[Any]:
        """The values that agents start with: their rows', and else their cells'."""
        own = [kind.get(name) for kind in (self._kinds if kinds is None else kinds)]
        return _ordered([*own, *(self.setting(name) if None in own else ())])

    @cached_property
    def steps(self) -> Mapping[str, float]:
        """The traits that mutation can take to values which nobody started with."""
        return steps_in(self._spec.step) if any(self.setting("mutation")) else {}

    @cached_property
    def _by_threshold(self) -> Sequence[Traits]:
        """The kinds that may have no refusal rule of their own."""
        unless_given = NO_RULE if NO_RULE in self.setting("refusal") else ""
        kinds = [kind for kind in self._kinds if kind.get("refusal", unless_given) == NO_RULE]
        # An heir may have one seat's refusal rule and another's threshold.
        return self._kinds if kinds and self._spec.inherit else kinds

    def of_refusal(self, name: str) -> list[Any]:
        """The same, of a trait that a refusal rule of one's own sets aside."""
        return self.trait(name, self._by_threshold)

    def departs(self, name: str) -> bool:
        """Whether anyone who goes by such a trait can have another value than the default."""
        values = self.of_refusal(name)
        return bool(values) and (name in self.steps or values != [trait_of(name).default])

    @property
    def shuns(self) -> bool:
        thresholds = self.of_refusal("threshold")
        return self.remembers and bool(
            thresholds and (any(thresholds) or "threshold" in self.steps)
        )

    @property
    def has_own_sizes(self) -> bool:
        return any("memory_size" in row for row in self._rows)

    @property
    def goes_by_mu(self) -> bool:
        return any("memory_size" not in row for row in self._rows)

    @cached_property
    def _rooms(self) -> set[tuple[bool, bool]]:
        """Whether a memory has any room, and whether it may have too little for everyone."""
        own, rooms = (
            self.trait("memory_size"),
            {(True, True)} if "memory_size" in self.steps else set(),
        )
        for mu, n, network in {(c["mu"], c["n_agents"], c["network"]) for c in self._cells}:
            rooms |= {(size > 0, size < n - 1) for size in own}
            if self.goes_by_mu and network:
                rooms.add((mu > 0, mu < 1))
            elif self.goes_by_mu:
                rooms.add((memory_size(mu, n) > 0, memory_size(mu, n) < n - 1))
        return rooms

    @property
    def remembers(self) -> bool:
        return any(has_room for has_room, _ in self._rooms)

    @property
    def forgets(self) -> bool:
        return (True, True) in self._rooms

    @property
    def reacts(self) -> bool:
        """Whether any agent has the four probabilities of its own, and not from a named play."""
        return any(name in kind for kind in self._kinds for name in REACTIONS)

    @property
    def has_complete_graph(self) -> bool:
        return any(cell["network"] is None for cell in self._cells)

    @cached_property
    def population(self) -> list[dict[str, Any]]:
        """A row for each kind. Those that differ only in their nodes are one."""
        counts: Counter[tuple[tuple[str, Any], ...]] = Counter()
        for group in self._spec.population or ():
            counts[("label", group.label), *group.given.items()] += group.count
        return [dict(traits, count=count) for traits, count in counts.items()]
