"""What a run will cost, before it starts."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

from ipd.display.table import Table, table_of
from ipd.errors import StoreError, option
from ipd.experiment.cells import Cell, each
from ipd.experiment.plan import Plan
from ipd.experiment.spec import Spec
from ipd.experiment.users_rules import rules_of
from ipd.model import limits
from ipd.model.updates import generations_to_fix
from ipd.pickles import by_public_name
from ipd.store.backends.backend import Backend
from ipd.store.threads import worker_count

_SECONDS_TO_START = 2
_SECONDS_PER_REALIZATION = 0.0004
# What a row of the other tables takes, in events.
_PER_REALIZATION, _PER_AGENT = 50, 8
# Measured, in bytes: the libraries, Numba's compiler, and a worker's open transaction.
_TO_START, _TO_COMPILE, _PER_WORKER = 290e6, 100e6, 75e6
_HELD_PER_EVENT = 10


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
    memory: int = 0
    """The peak of one process with its `workers`, in bytes."""
    _parts: InitVar[Any] = ((), ())

    __reduce_ex__ = by_public_name

    def __post_init__(self, parts: Any) -> None:
        object.__setattr__(self, "_by_cell", parts)

    def by_cell(self) -> Table:
        """The settings that tell each cell from the others, and its share of the cost."""
        return table_of(*vars(self).get("_by_cell", ((), ())))


def _expected(plan: Plan, cell: Cell, most: int) -> int:
    if not plan.spec.until_fixed:
        return most
    lasting = generations_to_fix(cell["update"], cell["turnover"], cell["n_agents"])
    return math.ceil(most * min(1, lasting / plan.generations))


def outgrowth(plan: Plan) -> str | None:
    """Says so if lineages that run until fixed are expected to pass the limit of realizations."""
    most = plan.spec.realizations * plan.generations
    if (expected := sum(_expected(plan, c, most) for c in plan.cells)) <= limits.REALIZATIONS:
        return None
    return (
        f"By drift alone, these lineages take about {expected:,} realizations to fix, and the "
        f"limit is {limits.REALIZATIONS:,}. Unless selection is much sooner, the run will stop "
        f"there, unfinished. Lower {option('realizations')} or {option('generations')}, or sweep "
        "fewer values."
    )


def _costs(plan: Plan, backend: Backend, left: Sequence[int], exact: bool) -> list[_Cost]:
    costs = []
    for cell, count, rounds, events in zip(plan.cells, left, plan.rounds, plan.events, strict=True):
        agents = cell["n_agents"]
        count = count if exact else _expected(plan, cell, count)
        edges = rounds // cell["tau"] if cell["network"] else 0
        rows = count * (events + edges + _PER_AGENT * agents + _PER_REALIZATION)
        # An event names two agents, in as many bits as their numbers need.
        size = rows * (backend.bytes_per_event + (math.ceil(math.log2(agents)) - 7) / 4)
        seconds = rows / backend.events_per_second + count * _SECONDS_PER_REALIZATION
        costs.append(_Cost(count, count * rounds, round(count * events), round(size), seconds))
    return costs


def memory_of_agents(spec: Spec, cell: Cell, rounds: int) -> int:
    """The bytes of the kernel's tables, which have a place for each pair who can meet."""
    agents = cell["n_agents"]
    circle = 2 * rounds / cell["tau"] / agents + 1
    own = [(g.memory_size, g.count) for g in spec.population or () if g.memory_size is not None]
    room = sum(min(size, circle) * count for size, count in own)
    room += cell["mu"] * circle * max(agents - sum(count for _, count in own), 0)
    # Standing, counts and place; the notes that users' rules read; and the queue of LRU and FIFO.
    per_pair = 11 + 16 * bool(rules_of(spec)) + 4 * bool({"LRU", "FIFO"} & {*spec.strategies})
    return int(per_pair * agents * circle + 10 * room)


def _memory(plan: Plan, backend: Backend, costs: Sequence[_Cost], workers: int) -> int:
    cells = zip(plan.cells, plan.rounds, strict=True)
    # Of cells with one graph, the one with the highest mu comes last.
    sizes = {
        (c["n_agents"], c["network"]): (c, r) for c, r in sorted(cells, key=lambda c: c[0]["mu"])
    }
    largest = max(memory_of_agents(plan.spec, *size) for size in sizes.values())
    lanes = min(workers, backend.most_lanes, len(plan.places()))
    events, written = sum(cost.events for cost in costs), sum(cost.bytes for cost in costs)
    held = min(lanes * _PER_WORKER, events * _HELD_PER_EVENT) + min(written, backend.most_cached)
    return round(_TO_START + _TO_COMPILE * bool(rules_of(plan.spec)) + lanes * largest + held)


def estimate(plan: Plan, backend: Backend, left: Sequence[int], workers: int | None) -> Estimate:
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
        _memory(plan, backend, costs, worker_count(workers)),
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
