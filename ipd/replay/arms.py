"""An arm of a fork: what was changed in it, and where it parts from the other arm."""

from typing import NamedTuple

from ipd.analytics.views import VIEWS
from ipd.model.log import EVENT_TABLES
from ipd.replay.phrases import phrase
from ipd.store.reading.reader import Reader


class Change(NamedTuple):
    """A row of `fork_changes`."""

    round: int
    agent: int
    change: str
    opponent: int | None
    trait: str | None
    value: str | None

    @property
    def agents(self) -> list[int]:
        return [agent for agent in (self.agent, self.opponent) if agent is not None]

    def words(self, frame: str = "change") -> str:
        return phrase(frame, change=phrase(f"change_{self.change}", **self._asdict()))


class Arm(NamedTuple):
    round: int
    future: int
    changed: bool
    other: int | None
    """The other arm's realization, if the store has it."""

    @property
    def words(self) -> str:
        return phrase(
            "arm" if self.other is None else "arm_and_other",
            which="changed" if self.changed else "control",
            **self._asdict(),
        )


class Mark(NamedTuple):
    """A round that the page points to."""

    round: int
    agents: list[int]
    text: str


def changes_of(reader: Reader, realization: int) -> tuple[Change, ...]:
    rows = reader.rows(f"""
        SELECT {", ".join(Change._fields)} FROM fork_changes
        WHERE realization_id = {realization:d} ORDER BY ALL
    """)
    return tuple(map(Change._make, rows))


def arm_of(reader: Reader, experiment: int, realization: int) -> Arm | None:
    if "arms" not in VIEWS:
        return None
    rows = reader.rows(f"""
        WITH forked AS (FROM arms WHERE experiment_id = {experiment:d})
        SELECT own.round, own.future, own.changed, other.realization_id
        FROM forked own LEFT JOIN forked other
            ON (own.moment, own.future) = (other.moment, other.future)
            AND own.changed <> other.changed
        WHERE own.realization_id = {realization:d}
    """)
    return Arm(*rows[0]) if rows else None


def marks_of(reader: Reader, realization: int, arm: Arm | None) -> list[Mark]:
    """The changes in this arm and in the other, and then the round in which the two part."""
    own = changes_of(reader, realization)
    marks = [Mark(change.round, change.agents, change.words()) for change in own]
    if arm is None or arm.other is None:
        return marks
    marks += [
        Mark(change.round, change.agents, change.words("change_elsewhere"))
        for change in changes_of(reader, arm.other)
        if change not in own
    ]
    return marks + _parting(reader, realization, arm.other, arm.round)


def _parting(reader: Reader, one: int, other: int, after: int) -> list[Mark]:
    """The first later round with an event that only one of the two has."""
    lone = " UNION ALL ".join(
        f"""(
            SELECT round, {", ".join(table._fields[1:3])} FROM {name}
            WHERE realization_id IN ({one:d}, {other:d}) AND round > {after:d}
            GROUP BY {", ".join(table._fields)} HAVING count(*) = 1
        )"""
        for name, table in EVENT_TABLES.items()
    )
    first = reader.rows(f"FROM ({lone}) ORDER BY ALL LIMIT 1")
    return [Mark(round_, pair, phrase("parting")) for round_, *pair in first]
