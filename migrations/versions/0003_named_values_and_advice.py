"""Settings and traits as rows of name and value, advice, and the changes that forks make.

It only adds tables. No stored row is read or rewritten.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from ipd.errors import StoreError

revision = "0003"
down_revision = "0002"

_LARGE_TABLES = ("agent_values", "advice", "fork_changes")
# All that shares its names with tables.
_NAMES_IN_USE = {
    "duckdb": """
        SELECT table_name FROM information_schema.tables
        WHERE table_catalog = current_database() AND table_schema = 'main'
    """,
    "sqlite": "SELECT name FROM sqlite_master WHERE type <> 'trigger'",
    "postgresql": """
        SELECT relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = current_schema()
        UNION SELECT typname FROM pg_type JOIN pg_namespace n ON n.oid = typnamespace
        WHERE nspname = current_schema()
    """,
}


def _columns(kind: Any, *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _large_table(name: str, second: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, *_columns(sa.Integer, "realization_id", second), *columns)
    if op.get_bind().dialect.name != "duckdb":
        op.create_index(f"ix_{name}", name, ["realization_id", second])


def _check_names() -> None:
    """Users keep tables and views of their own in a store, and none of them may be replaced."""
    dialect = op.get_bind().dialect.name
    needed = {"cell_values", *_LARGE_TABLES}
    if dialect != "duckdb":
        needed |= {f"ix_{table}" for table in _LARGE_TABLES}
    in_use = op.get_bind().exec_driver_sql(_NAMES_IN_USE[dialect]).scalars()
    if taken := sorted(name for name in in_use if name.lower() in needed):
        raise StoreError(
            "The store was not upgraded: it has something of yours named "
            f"{', '.join(taken)}, and the new format needs that name. Rename yours first."
        )


def upgrade() -> None:
    _check_names()
    op.create_table(
        "cell_values",
        sa.Column("cell_id", sa.BigInteger, primary_key=True, autoincrement=False),
        *_columns(sa.Integer, "experiment_id"),
        sa.Column("name", sa.Text, primary_key=True),
        *_columns(sa.Double, "number", nullable=True),
        *_columns(sa.Text, "text", nullable=True),
    )
    _large_table(
        "agent_values",
        "agent",
        *_columns(sa.Text, "name"),
        *_columns(sa.Double, "number", nullable=True),
        *_columns(sa.Text, "text", nullable=True),
    )
    _large_table(
        "advice",
        "round",
        *_columns(sa.Integer, "agent", "about", "answers"),
        *_columns(sa.Double, "ratio"),
    )
    _large_table(
        "fork_changes",
        "round",
        *_columns(sa.Integer, "agent"),
        *_columns(sa.Text, "change"),
        *_columns(sa.Integer, "opponent", nullable=True),
        *_columns(sa.Text, "trait", "value", nullable=True),
    )
