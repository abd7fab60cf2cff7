"""Cells, the payoff of a refusal, thresholds, reactive play, networks and evolution.

No event is rewritten. The refusals are read once, to count each agent's meetings.
"""

import json
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from alembic import op

from ipd.errors import StoreError

revision = "0002"
down_revision = "0001"

_CELL_IDS = 1_000_000
_AGENTS_AT_ONCE = 200_000
_REACTIONS = ("p_cc", "p_cd", "p_dc", "p_dd")
_NEW_COLUMNS: dict[str, dict[str, Any]] = {
    "experiments": {
        "refusal": sa.Double,
        "generations": sa.Integer,
        "inherit": sa.Text,
        "until_fixed": sa.Boolean,
    },
    "planned_realizations": {"cell_id": sa.BigInteger, "generation": sa.Integer},
    "realizations": {"cell_id": sa.BigInteger, "generation": sa.Integer, "fixed": sa.Boolean},
    "agents": {"threshold": sa.Double, "play": sa.Text, **dict.fromkeys(_REACTIONS, sa.Double)},
    "agent_counts": {"meetings": sa.Integer},
}
# The tables, views and macros that are new.
_NEW_NAMES = {
    *("cells", "edges", "births", "degrees", "play_ratios", "lineage_traits", "lineage_counts"),
    *("trait_shares", "trait_means", "fixation"),
}
_NEW_MACROS = {
    *("is_cooperator", "margin95", "paid", "play_label", "for_realizations", "perceived_ratio"),
    "shuns",
}


def _columns(kind: Any, *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _large_table(name: str, second: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, *_columns(sa.Integer, "realization_id", second), *columns)
    if op.get_bind().dialect.name != "duckdb":
        op.create_index(f"ix_{name}", name, ["realization_id", second])


def _check_names() -> None:
    """Users keep tables and views of their own in a store, and none of them may be replaced."""
    connection = op.get_bind()
    if connection.dialect.name == "duckdb":
        ours = "database_name = current_database() AND schema_name = 'main' AND NOT internal"
        taken = {
            name.lower()
            for kind, new in (
                ("table", _NEW_NAMES),
                ("view", _NEW_NAMES),
                ("function", _NEW_MACROS),
            )
            for (name,) in connection.exec_driver_sql(
                f"SELECT {kind}_name FROM duckdb_{kind}s() WHERE {ours}"
            )
            if name.lower() in new
        }
    else:
        found = sa.inspect(connection)
        names = (*found.get_table_names(), *found.get_view_names())
        taken = {name.lower() for name in names} & {"cells", "edges", "births"}
    if taken:
        raise StoreError(
            "The store was not upgraded: it has something of yours named "
            f"{', '.join(sorted(taken))}, and the new format needs that name. Rename yours first."
        )


def upgrade() -> None:
    experiments = op.get_bind().exec_driver_sql("SELECT id, name, spec FROM experiments").all()
    if experiments:
        _check_names()
    cells = op.create_table(
        "cells",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        *_columns(sa.Integer, "experiment_id", "position"),
        *_columns(sa.Text, "environment"),
        *_columns(sa.Text, "strategy", nullable=True),
        *_columns(sa.Double, "mu", nullable=True),
        *_columns(sa.Integer, "n_agents", "tau", nullable=True),
        *_columns(sa.Text, "ties", nullable=True),
        *_columns(sa.Double, "share", "threshold", "noise", nullable=True),
        *_columns(sa.Text, "network", nullable=True),
        *_columns(sa.Double, "selection", "mutation", nullable=True),
    )
    _large_table("edges", "agent_a", *_columns(sa.Integer, "agent_b"))
    _large_table("births", "agent", *_columns(sa.Integer, "parent"), sa.Column("mutated", sa.Text))
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))

    for id_, name, spec in experiments:
        try:
            rows = list(_cells_of(id_, json.loads(spec)))
        except (LookupError, TypeError, ValueError):
            raise StoreError(
                f"The stored spec of {name!r} is damaged, so the store was not upgraded. "
                "Restore it from a copy."
            ) from None
        op.get_bind().execute(sa.insert(cells), rows)
    if experiments:
        _fill_in()


def _cells_of(experiment: int, spec: dict[str, Any]) -> Iterator[dict[str, Any]]:
    agents = spec.get("agents") or sum(row["count"] for row in spec["population"])
    shared = {"n_agents": agents, "tau": spec["tau"], "ties": spec["ties"]}
    cells = (
        {"environment": environment, "strategy": strategy, "mu": mu, "threshold": 0.5, "noise": 0.0}
        for environment in spec.get("environment", ["custom"])
        for strategy in (spec["strategies"] if environment == "homogeneous" else [None])
        for mu in spec["mu"]
    )
    for position, cell in enumerate(cells):
        id_ = (experiment - 1) * _CELL_IDS + position + 1
        yield {"id": id_, "experiment_id": experiment, "position": position} | cell | shared


def _fill_in() -> None:
    op.execute("UPDATE experiments SET refusal = 0")
    for table in ("planned_realizations", "realizations"):
        op.execute(f"""
            UPDATE {table} SET generation = 1, cell_id = c.id FROM cells c
            WHERE c.experiment_id = {table}.experiment_id AND c.environment = {table}.environment
                AND coalesce(c.strategy, '') = coalesce({table}.strategy, '') AND c.mu = {table}.mu
        """)
    op.execute(f"UPDATE agents SET threshold = 0.5, {', '.join(f'{p} = rho' for p in _REACTIONS)}")
    for first, last in _batches():
        some = f"realization_id BETWEEN {first} AND {last}"
        # A round that both refused is in both of an agent's counts of refusals.
        mutual = " UNION ALL ".join(
            f"SELECT realization_id, {side} AS agent, -count(*) AS n FROM refusals "
            f"WHERE {some} AND a_refused AND b_refused GROUP BY realization_id, {side}"
            for side in ("agent_a", "agent_b")
        )
        op.execute(f"""
            UPDATE agent_counts SET meetings = counted.n
            FROM (
                SELECT realization_id, agent, sum(n) AS n FROM (
                    {mutual} UNION ALL
                    SELECT realization_id, agent, temptations + rewards + punishments + suckers
                        + refusals_made + refusals_received
                    FROM agent_counts WHERE {some}
                ) parts GROUP BY realization_id, agent
            ) counted
            WHERE agent_counts.{some} AND agent_counts.realization_id = counted.realization_id
                AND agent_counts.agent = counted.agent
        """)


def _batches() -> Iterator[tuple[int, int]]:
    """Ranges of realization ids, each small enough to count in little memory."""
    rows = op.get_bind().exec_driver_sql("SELECT id, n_agents FROM realizations ORDER BY id").all()
    first = agents = 0
    for id_, size in rows:
        agents += size
        if agents >= _AGENTS_AT_ONCE or id_ == rows[-1][0]:
            yield first, id_
            first, agents = id_ + 1, 0
