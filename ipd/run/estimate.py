"""What a run will cost, before it starts."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

from ipd.display.table import Table, table_of
from ipd.errors import StoreError, option
from ipd.experiment.cells import each
from ipd.experiment.plan import Plan
from ipd.model.updates import generations_to_fix
from ipd.pickles import by_public_name
from ipd.store.backends.backend import Backend

_SECONDS_TO_START = 2
_SECONDS_PER_REALIZATION = 0.0004
# What a row of the other tables takes, in events.
_PER_REALIZATION, _PER_AGENT = 50, 8


class _Cost(NamedTuple):
    realizations: int
    rounds: int
    events: int
    bytes: int
    seconds: float


@dataclass(frozen=True)
class Estimate:
    """Realizations and rounds are exact, but for lineages that run until fixed: those are taken to
    last as long as drift needs. The rest is rough, and the time is that of two cores."""

    realizations: int
    rounds: int
    events: int
    bytes: int
    seconds: float
    agents: int = 0
    """N, or its highest value if it is swept."""
    cells: int = 0
    _parts: InitVar[Any] = ((), ())

    __reduce_ex__ = by_public_name

    def __post_init__(self, parts: Any) -> None:
        object.__setattr__(self, "_by_cell", parts)

    def by_cell(self) -> Table:
        """The settings that tell each cell from the others, and its share of the cost."""
        return table_of(*vars(self).get("_by_cell", ((), ())))


def _costs(plan: Plan, backend: Backend, left: Sequence[int], exact: bool) -> list[_Cost]:
    costs = []
    for cell, count, rounds, events in zip(plan.cells, left, plan.rounds, plan.events, strict=True):
        agents = cell["n_agents"]
        if plan.spec.until_fixed and not exact:
            lasting = generations_to_fix(cell["update"], cell["turnover"], agents)
            count = math.ceil(count * min(1, lasting / plan.generations))
        edges = rounds // cell["tau"] if cell["network"] else 0
        rows = count * (events + edges + _PER_AGENT * agents + _PER_REALIZATION)
        # An event names two agents, in as many bits as their numbers need.
        size = rows * (backend.bytes_per_event + (math.ceil(math.log2(agents)) - 7) / 4)
        seconds = rows / backend.events_per_second + count * _SECONDS_PER_REALIZATION
        costs.append(_Cost(count, count * rounds, round(count * events), round(size), seconds))
    return costs


def estimate(plan: Plan, backend: Backend, left: Sequence[int]) -> Estimate:
    """`left` has the realizations to run in each cell."""
    costs = _costs(plan, backend, left, exact=False)
    total = _Cost._make(map(sum, zip(*costs, strict=True)))
    columns = list(dict.fromkeys([*plan.named_by, "n_agents"]))
    rows = [
        (*(cell[column] for column in columns), *cost[:-1], round(cost.seconds, 2))
        for cell, cost in zip(plan.cells, costs, strict=True)
    ]
    return Estimate(
        *total._replace(seconds=total.seconds + _SECONDS_TO_START),
        max(each(plan.spec.agents)),
        len(plan.cells),
        ([*columns, *_Cost._fields], rows),
    )


def rounds_in(plan: Plan, left: Sequence[int]) -> int:
    return sum(count * rounds for count, rounds in zip(left, plan.rounds, strict=True))


def span(value: int | tuple[int, ...]) -> str:
    """A number, or the range of one that is swept."""
    return " to ".join(dict.fromkeys(f"{end(each(value)):,}" for end in (min, max)))


def check_room(plan: Plan, backend: Backend, left: Sequence[int], *, exact: bool = False) -> None:
    if backend.folder is None:
        return
    folder = next(path for path in (backend.folder, *backend.folder.parents) if path.exists())
    needed = sum(cost.bytes for cost in _costs(plan, backend, left, exact))
    if needed > (free := shutil.disk_usage(folder).free):
        raise StoreError(
            f"This needs about {needed / 1e9:,.2f} GB, and the disk of {backend.label} has "
            f"{free / 1e9:,.2f} GB free. Free some space, use another {option('db')}, or ask "
            "for less."
        )
