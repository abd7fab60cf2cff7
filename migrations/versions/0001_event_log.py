"""The event log, with its experiments, plans, agents and counts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _key(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.Integer, primary_key=True, autoincrement=False)


def _cell() -> list[sa.Column[Any]]:
    return [
        *_required(sa.Text, "environment"),
        sa.Column("strategy", sa.Text),
        *_required(sa.Double, "mu"),
        *_required(sa.Integer, "replicate"),
    ]


def _large_table(name: str, second: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, *_required(sa.Integer, "realization_id", second), *columns)
    # DuckDB finds a realization by its zone maps, and an index would slow its writes fivefold.
    if op.get_bind().dialect.name != "duckdb":
        op.create_index(f"ix_{name}", name, ["realization_id", second])


def upgrade() -> None:
    op.create_table(
        "experiments",
        _key("id"),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        *_required(sa.DateTime, "created_at"),
        *_required(sa.BigInteger, "seed"),
        *_required(sa.Text, "ties"),
        *_required(sa.Double, "temptation", "reward", "punishment", "sucker"),
        *_required(sa.Text, "spec"),
        *_required(sa.Integer, "engine_version"),
        *_required(sa.Text, "package_version"),
        sa.Column("shard", sa.Text),
    )
    op.create_table(
        "planned_realizations",
        _key("realization_id"),
        *_required(sa.Integer, "experiment_id", "position"),
        *_cell(),
    )
    op.create_table(
        "plugins",
        _key("experiment_id"),
        sa.Column("name", sa.Text, primary_key=True),
        *_required(sa.Text, "source", "hash"),
    )
    op.create_table(
        "realizations",
        _key("id"),
        *_required(sa.Integer, "experiment_id"),
        *_cell(),
        *_required(sa.Integer, "n_agents", "rounds"),
        *_required(sa.Text, "digest"),
    )
    _large_table(
        "agents",
        "agent",
        *_required(sa.Double, "rho"),
        *_required(sa.Text, "strategy"),
        *_required(sa.Integer, "memory_size"),
    )
    _large_table(
        "games",
        "round",
        *_required(sa.Integer, "agent_a", "agent_b"),
        *_required(sa.Boolean, "a_cooperated", "b_cooperated"),
    )
    _large_table(
        "refusals",
        "round",
        *_required(sa.Integer, "agent_a", "agent_b"),
        *_required(sa.Boolean, "a_refused", "b_refused"),
    )
    _large_table("forgets", "round", *_required(sa.Integer, "agent", "forgotten"))
    _large_table(
        "agent_counts",
        "agent",
        *_required(sa.Integer, "temptations", "rewards", "punishments", "suckers"),
        *_required(sa.Integer, "refusals_made", "refusals_received", "forgets", "times_forgotten"),
    )
