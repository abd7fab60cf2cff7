"""What the claims are judged on: the cells nearest to the paper's, and their realizations."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.experiment.cells import Cell, varying
from ipd.experiment.population import memory_size
from ipd.experiment.settings import CELL_SETTINGS, SETTINGS
from ipd.experiment.spec import Spec
from ipd.paper.claims import Point
from ipd.store.reading.reader import Reader
from ipd.summaries.intervals import ByReplicate

# The paper's own cells differ in these.
AXES = ("environment", "strategy", "mu")
Data = Mapping[Point, ByReplicate]


class Evidence(NamedTuple):
    """One cell for each environment, strategy and mu of an experiment."""

    spec: Spec
    chosen: Cell
    """The value taken of each other setting that the experiment sweeps, by column."""
    data: Data
    forgetting: Collection[float]
    """The values of mu at which agents forget."""
    undefined: int = 0
    """Realizations whose mean payoff is not positive."""
    sql: str = ""

    def setting(self, key: str) -> Any:
        taken = {CELL_SETTINGS[column]: value for column, value in self.chosen.items()}
        return taken.get(key, getattr(self.spec, key))


def nearest(cells: Sequence[Cell], paper: Spec) -> Cell:
    """Of each swept setting, the value nearest to the paper's. Of two as near, the larger.

    Settings that the paper lacks give their first value. No result is looked at.
    """

    def value_of(column: str) -> Any:
        key, values = CELL_SETTINGS[column], [cell[column] for cell in cells]
        wanted = getattr(paper, key)
        if wanted is None or SETTINGS[key].evolution or isinstance(wanted, str):
            return wanted if wanted in values else values[0]
        return min(values, key=lambda value: (round(abs(value - wanted), 12), -value))

    return {column: value_of(column) for column in varying(cells) if column not in AXES}


def read_evidence(reader: Reader, spec: Spec, cells: Sequence[Cell], chosen: Cell) -> Evidence:
    kept = [cell for cell in cells if chosen.items() <= cell.items()]
    where = f"experiment_id = {kept[0]['experiment_id']} AND generation = 1"
    if chosen:
        where += f" AND cell_id IN ({', '.join(str(cell['id']) for cell in kept)})"
    # No claim is about a population of the user's own, which may also be very large.
    queries = [] if spec.population else _queries(where)
    data: dict[Point, dict[int, float]] = defaultdict(dict)
    for sql in queries:
        result = reader.execute(sql)
        measures = [column[0] for column in result.description[4:]]
        for environment, mu, strategy, replicate, *values in result.fetchall():
            for measure, value in zip(measures, values, strict=True):
                # A cell that was run but has no value stays empty: no more runs would fill it.
                series = data[Point(environment, mu, strategy, measure)]
                if value is not None:
                    series[replicate] = value
    totals = reader.rows(
        "SELECT mu, sum(forgets) > 0, count(*) FILTER (mean_payoff <= 0)\n"
        f"FROM realizations JOIN realization_stats ON realization_id = id WHERE {where} GROUP BY mu"
    )
    # On a network, whether a memory can fill depends on the degrees that were drawn.
    forgetting = (
        {mu for mu, forgot, _ in totals if forgot}
        if spec.network
        else forgetting_at(spec.mu, kept[0]["n_agents"])
    )
    undefined = sum(count for *_, count in totals)
    return Evidence(spec, chosen, dict(data), forgetting, undefined, ";\n\n".join(queries))


def forgetting_at(grid: Sequence[float], agents: int) -> set[float]:
    return {mu for mu in grid if 0 < memory_size(mu, agents) < agents - 1}


def _queries(where: str) -> list[str]:
    """Each gives environment, mu, strategy and replicate, and then measures."""
    agents = f"FROM agent_stats a JOIN realizations r ON r.id = realization_id\nWHERE {where}"
    return [
        "SELECT environment, mu, strategy, replicate, phi, defector_phi\n"
        f"FROM realization_ratios WHERE {where}",
        "SELECT environment, mu, a.strategy, replicate,\n"
        "    avg(payoff_ratio) FILTER (rho = 0) AS at_rho_0,\n"
        "    avg(payoff_ratio) FILTER (rho = 1) AS at_rho_1\n"
        f"{agents} AND environment = 'heterogeneous'\nGROUP BY ALL",
        "-- The share of forgets whose victim was a true cooperator. One strategy did them all.\n"
        "SELECT environment, mu, a.strategy, replicate,\n"
        "    sum(if(is_cooperator(rho), times_forgotten, 0)) / nullif(sum(times_forgotten), 0)\n"
        "        AS victims\n"
        f"{agents} AND environment = 'homogeneous'\nGROUP BY ALL",
    ]
