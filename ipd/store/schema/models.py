"""The tables, as SQLAlchemy models. Alembic's revisions create them.

The large tables have no key or index in DuckDB, where either would make writing five times as
slow and the file four times as large. Their mappers are told the key instead.
"""

from datetime import datetime
from typing import Annotated, Any

from duckdb import DuckDBPyConnection
from sqlalchemy import BigInteger, Double, Index, String, Text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

Key = Annotated[int, mapped_column(primary_key=True, autoincrement=False)]
Round = Annotated[int, mapped_column(doc="The round, from 1.")]
First = Annotated[int, mapped_column(doc="The agent drawn first.")]
Second = Annotated[int, mapped_column(doc="The agent drawn second.")]
Replicate = Annotated[int, mapped_column(doc="The replicate, from 1.")]
SoleStrategy = Annotated[
    str | None, mapped_column(doc="The one strategy. NULL unless homogeneous.")
]


class Base(DeclarativeBase):
    type_annotation_map = {float: Double, str: Text().with_variant(String, "duckdb")}  # noqa: RUF012

    def __repr__(self) -> str:
        fields = (f"{c.key}={getattr(self, c.key)!r}" for c in self.__table__.columns)
        return f"{type(self).__name__}({', '.join(fields)})"


def _indexed_outside_duckdb(table: str, column: str) -> tuple[Index]:
    index = Index(f"ix_{table}", "realization_id", column)
    return (index.ddl_if(dialect=("sqlite", "postgresql")),)  # type: ignore[arg-type]


def _keyed_by(*columns: str) -> dict[str, Any]:
    return {"primary_key": ["realization_id", *columns]}


class Experiment(Base):
    """One row per experiment."""

    __tablename__ = "experiments"

    id: Mapped[Key] = mapped_column(doc="The experiment's number.")
    name: Mapped[str] = mapped_column(unique=True, doc="Its name.")
    created_at: Mapped[datetime] = mapped_column(doc="When it was planned, in UTC.")
    seed: Mapped[int] = mapped_column(BigInteger, doc="The seed of all its realizations.")
    ties: Mapped[str] = mapped_column(doc="The tie rule: published or uniform.")
    temptation: Mapped[float] = mapped_column(doc="T, paid for defecting on a cooperator.")
    reward: Mapped[float] = mapped_column(doc="R, paid when both cooperate.")
    punishment: Mapped[float] = mapped_column(doc="P, paid when both defect.")
    sucker: Mapped[float] = mapped_column(doc="S, paid for cooperating with a defector.")
    spec: Mapped[str] = mapped_column(doc="All its settings, as JSON.")
    engine_version: Mapped[int] = mapped_column(doc="The version of the random stream.")
    package_version: Mapped[str] = mapped_column(doc="The release of ipd-db that planned it.")
    shard: Mapped[str | None] = mapped_column(doc="K/N in a file that holds one shard, else NULL.")


class PlannedRealization(Base):
    """One row per realization that an experiment should have, finished or not."""

    __tablename__ = "planned_realizations"

    realization_id: Mapped[Key]
    experiment_id: Mapped[int]
    position: Mapped[int] = mapped_column(doc="Its place in the experiment's plan, from 0.")
    environment: Mapped[str]
    strategy: Mapped[SoleStrategy]
    mu: Mapped[float]
    replicate: Mapped[Replicate]


class PluginSource(Base):
    """One row per plug-in strategy of an experiment. A record only: it is never run."""

    __tablename__ = "plugins"

    experiment_id: Mapped[Key]
    name: Mapped[str] = mapped_column(primary_key=True, doc="The strategy's name.")
    source: Mapped[str] = mapped_column(doc="Its source, with the helpers and constants it reads.")
    hash: Mapped[str] = mapped_column(doc="The SHA-256 of that source.")


class Realization(Base):
    """One row per finished realization. Its whole log is in the store."""

    __tablename__ = "realizations"

    id: Mapped[Key] = mapped_column(doc="The realization's number, which follows the plan.")
    experiment_id: Mapped[int]
    environment: Mapped[str]
    strategy: Mapped[SoleStrategy]
    mu: Mapped[float]
    replicate: Mapped[Replicate]
    n_agents: Mapped[int] = mapped_column(doc="N.")
    rounds: Mapped[int] = mapped_column(doc="tau * N * (N - 1) / 2, refused rounds included.")
    digest: Mapped[str] = mapped_column(doc="A hash of its games, refusals and forgets.")


class Agent(Base):
    """One row per agent of a realization."""

    __tablename__ = "agents"
    __table_args__ = _indexed_outside_duckdb("agents", "agent")
    __mapper_args__ = _keyed_by("agent")

    realization_id: Mapped[int]
    agent: Mapped[int]
    rho: Mapped[float] = mapped_column(doc="Its probability of cooperating.")
    strategy: Mapped[str]
    memory_size: Mapped[int] = mapped_column(doc="M, the opponents that it has room for.")


class Game(Base):
    """One row per round in which both agents agreed to play."""

    __tablename__ = "games"
    __table_args__ = _indexed_outside_duckdb("games", "round")
    __mapper_args__ = _keyed_by("round")

    realization_id: Mapped[int]
    round: Mapped[Round]
    agent_a: Mapped[First]
    agent_b: Mapped[Second]
    a_cooperated: Mapped[bool] = mapped_column(doc="Whether agent_a cooperated.")
    b_cooperated: Mapped[bool] = mapped_column(doc="Whether agent_b cooperated.")


class Refusal(Base):
    """One row per round in which one agent or both refused."""

    __tablename__ = "refusals"
    __table_args__ = _indexed_outside_duckdb("refusals", "round")
    __mapper_args__ = _keyed_by("round")

    realization_id: Mapped[int]
    round: Mapped[Round]
    agent_a: Mapped[First]
    agent_b: Mapped[Second]
    a_refused: Mapped[bool] = mapped_column(doc="Whether agent_a refused.")
    b_refused: Mapped[bool] = mapped_column(doc="Whether agent_b refused.")


class Forget(Base):
    """One row per time that an agent forgot an opponent, to make room for the one just played."""

    __tablename__ = "forgets"
    __table_args__ = _indexed_outside_duckdb("forgets", "round")
    __mapper_args__ = _keyed_by("round", "agent")

    realization_id: Mapped[int]
    round: Mapped[Round]
    agent: Mapped[int]
    forgotten: Mapped[int] = mapped_column(doc="The opponent that it forgot.")


class AgentCounts(Base):
    """One row per agent: its events, counted by SQL from the log so that reading is quick."""

    __tablename__ = "agent_counts"
    __table_args__ = _indexed_outside_duckdb("agent_counts", "agent")
    __mapper_args__ = _keyed_by("agent")

    realization_id: Mapped[int]
    agent: Mapped[int]
    temptations: Mapped[int] = mapped_column(doc="Games that paid it T.")
    rewards: Mapped[int] = mapped_column(doc="Games that paid it R.")
    punishments: Mapped[int] = mapped_column(doc="Games that paid it P.")
    suckers: Mapped[int] = mapped_column(doc="Games that paid it S.")
    refusals_made: Mapped[int] = mapped_column(doc="Rounds in which it refused.")
    refusals_received: Mapped[int] = mapped_column(doc="Rounds in which it was refused.")
    forgets: Mapped[int] = mapped_column(doc="Times that it forgot someone.")
    times_forgotten: Mapped[int] = mapped_column(doc="Times that someone forgot it.")


def duckdb_columns(table: str) -> list[tuple[str, str]]:
    """A table's quoted column names, each with its type in DuckDB."""
    columns = Base.metadata.tables[table].columns
    return [(f'"{column.name}"', str(column.type)) for column in columns]


def create_empty_tables(scratch: DuckDBPyConnection) -> None:
    """Stand-ins for planning or describing a query. A store's tables come from Alembic."""
    for table in Base.metadata.tables:
        scratch.execute(f"CREATE TABLE {table} ({', '.join(map(' '.join, duckdb_columns(table)))})")
