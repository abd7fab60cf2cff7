"""Reads what the events up to a round have left behind."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ipd.analytics import queries
from ipd.display.table import Table
from ipd.replay.scene import Scene
from ipd.store.reading.reader import Reader

Rows = NDArray[np.int64]
_SHORT = 100_000


def naming(agents: Sequence[int], one: str = "agent", other: str = "opponent") -> str:
    """The condition that each of these agents stands in one of two columns."""
    return " AND ".join(f"{agent:d} IN ({one}, {other})" for agent in agents) or "true"


def bearing_on(scene: Scene, named: Sequence[int], one: str, other: str) -> str:
    """The condition on a pair, in two columns, that the story of `named` depends on its memories.

    Advice comes from third agents: an asker's whole memory matters, and all memories of the other.
    """
    if not (named and scene.has_advice):
        return naming(named, one, other)
    if named[1:]:
        watched = list(named)
    elif scene.edges is None:
        return "true"
    else:
        watched = np.union1d(named, scene.edges[(scene.edges == named[0]).any(axis=1)]).tolist()
    listed = ", ".join(map(str, watched))
    return f"({one} IN ({listed}) OR {other} IN ({listed}))"


def touched(scene: Scene, first: int, last: int) -> str:
    """The condition on a pair that the events of these rounds depend on its memories. Of a large
    population's memories, a short story needs next to none."""
    if last - first > _SHORT or first == 1:
        return "true"
    where = f"WHERE realization_id = {scene.stored.id} AND round BETWEEN {first:d} AND {last:d}"
    met = f"""
        (least(agent, opponent), greatest(agent, opponent)) IN (
            SELECT (least(agent, other), greatest(agent, other)) FROM events {where}
        )
    """
    if not scene.has_advice:
        return met
    return f"""(
        {met} OR agent IN (SELECT agent FROM advice {where})
        OR opponent IN (SELECT about FROM advice {where})
    )"""


def stats(reader: Reader, scene: Scene, round_: int) -> Table:
    """The rows of `agent_stats`, up to a round."""
    return Table(reader.arrow(queries.agents_at(scene.stored.id, round_)), scene.note)


def perceptions(reader: Reader, scene: Scene, round_: int, where: str = "true") -> Table:
    return Table(reader.arrow(queries.perceptions(scene.stored.id, round_, where)))


def memories(reader: Reader, scene: Scene, round_: int, where: str = "true") -> Rows:
    """[entry, (agent, opponent, cooperations, defections)]"""
    known = queries.perceptions(scene.stored.id, round_, where)
    return _numbers(reader, f"SELECT agent, opponent, cooperations, defections FROM ({known})")


def last_games(reader: Reader, scene: Scene, round_: int, where: str = "true") -> Rows:
    """[pair that has played, in each order, (agent, opponent, its move, the opponent's move)]"""
    latest = f"""
        SELECT agent, opponent, arg_max(cooperated, round) AS own,
            arg_max(opponent_cooperated, round) AS other
        FROM moves WHERE realization_id = {scene.stored.id} AND round <= {round_:d} AND {where}
        GROUP BY agent, opponent ORDER BY agent, opponent
    """
    return _numbers(reader, latest)


def _numbers(reader: Reader, sql: str) -> Rows:
    return np.stack(list(reader.execute(sql).fetchnumpy().values()), axis=1).astype(np.int64)
