"""SQL for the advantage under many payoffs at once, and for the strategy that leads.

Advantage is linear in the payoffs. So the counts are read once, into each group's share of
meetings that ended in each way, and those few rows are scored under every matrix.
"""

from collections.abc import Mapping, Sequence

from ipd.analytics.queries import BY_STRATEGY
from ipd.experiment.cells import COLUMNS

Grids = Mapping[str, Sequence[float]]
_OUTCOMES = {"t": "temptations", "r": "rewards", "p": "punishments", "s": "suckers"}


def _samples(experiment_id: int, cells: str, kept: str, grids: Grids, by_play: bool) -> str:
    """`samples` has one group's advantage in one realization under one matrix."""
    # As text, since a decimal literal can miss the nearest double.
    axes = "".join(
        f",\n        (SELECT unnest({list(map(repr, values))}::DOUBLE[]) AS {name}) AS {name}s"
        for name, values in grids.items()
    )
    replaced = f" REPLACE ({', '.join(f'{n}s.{n} AS {n}' for n in grids)})" if grids else ""
    shares = "".join(
        f"\n        sum(({count} / greatest(meetings, 1))::DECIMAL(38, 20)) AS {letter},"
        for letter, count in _OUTCOMES.items()
    )
    leads = "".join(
        f",\n        {letter} / agents - sum({letter}) OVER whole / sum(agents) OVER whole"
        f" AS lead_{letter}"
        for letter in (*_OUTCOMES, "met")
    )
    kind = "play_label(a) AS play" if by_play else "is_cooperator(rho) AS cooperators"
    settings = ", ".join(f"c.{column}" for column in COLUMNS if column != "strategy")
    return f"""WITH matrices AS (
    SELECT e.* EXCLUDE (spec){replaced}
    FROM experiments e{axes}
    WHERE id = {experiment_id}
), chosen AS (
    SELECT id AS realization_id, cell_id, generation, replicate
    FROM realizations WHERE experiment_id = {experiment_id}{cells}
), kinds AS (
    SELECT
        realization_id, strategy, {kind}, count(*) AS agents,{shares}
        count(*) FILTER (meetings > 0) AS met
    FROM agents a JOIN agent_counts USING (realization_id, agent) JOIN chosen USING (realization_id)
    GROUP BY realization_id, strategy, {kind.partition(" AS ")[0]}
), leads AS (
    SELECT *{leads}
    FROM kinds WINDOW whole AS (PARTITION BY realization_id)
), samples AS (
    SELECT
        {settings},
        generation, {"".join(f"e.{name}, " for name in grids)}{"play, " * by_play}l.strategy,
        replicate, paid(lead_t, lead_r, lead_p, lead_s, lead_met, e) AS advantage
    FROM (FROM leads WHERE {"true" if by_play else "cooperators"}{kept}) l
    JOIN chosen USING (realization_id) JOIN cells c ON c.id = cell_id, matrices e
)"""


def advantages(experiment_id: int, cells: str, kept: str, grids: Grids, by_play: bool) -> str:
    """`cells` and `kept` are further conditions, on the realizations and on the groups."""
    return f"""{_samples(experiment_id, cells, kept, grids, by_play)}, pooled AS (
    SELECT * EXCLUDE (replicate, advantage), list_sort(list(advantage)) AS found
    FROM samples GROUP BY ALL
)
SELECT
    * EXCLUDE (found), list_count(found) AS realizations, list_avg(found) AS advantage,
    advantage - margin95(found) AS advantage_ci_low,
    advantage + margin95(found) AS advantage_ci_high
FROM pooled ORDER BY {_keys(grids, by_play)}, {BY_STRATEGY}"""


def _keys(grids: Grids, by_play: bool) -> str:
    columns = [column for column in COLUMNS if column != "strategy"]
    return ", ".join([*columns, "generation", *grids, *["play"] * by_play])


def leaders(
    experiment_id: int, cells: str, kept: str, grids: Grids, by_play: bool, rounding: float
) -> str:
    """The strategy with the highest advantage at each point, against the rival that it is least
    sure to beat. A lead that is no more than `rounding` is none."""
    keys = _keys(grids, by_play)
    return f"""{_samples(experiment_id, cells, kept, grids, by_play)}, points AS (
    SELECT *, dense_rank() OVER (ORDER BY {keys}) AS point FROM samples
), best AS (
    SELECT *, count(*) OVER (PARTITION BY point) - 1 AS rivals
    FROM (
        SELECT * EXCLUDE (replicate, advantage), count(*) AS realizations,
            list_avg(list_sort(list(advantage))) AS advantage
        FROM points GROUP BY ALL
    )
    QUALIFY row_number() OVER (PARTITION BY point ORDER BY advantage DESC, {BY_STRATEGY}) = 1
), gaps AS (
    SELECT point, b.strategy AS rival, list_sort(list(a.advantage - b.advantage)) AS paired
    FROM best JOIN points a USING (point, strategy) JOIN points b USING (point, replicate)
    WHERE b.strategy <> a.strategy
    GROUP BY ALL
), closest AS (
    SELECT
        point, rival, list_avg(paired) AS lead, list_avg(paired) - margin95(paired) AS ci_low,
        list_avg(paired) + margin95(paired) AS ci_high,
        count(*) OVER (PARTITION BY point) AS compared
    FROM gaps
    QUALIFY row_number() OVER (PARTITION BY point ORDER BY ci_low NULLS FIRST, lead, rival) = 1
)
SELECT
    {keys},
    strategy, realizations, advantage, rival, lead, ci_low, ci_high,
    coalesce(ci_low > {rounding!r} AND compared = rivals, false) AS significant
FROM best LEFT JOIN closest USING (point) ORDER BY point"""
