"""An arm of a fork: what was changed in it, and where it parts from the other arm."""

from typing import NamedTuple

from ipd.model.changes import FLIP, Change
from ipd.model.log import EVENT_TABLES
from ipd.replay.phrases import phrase
from ipd.store.reading.reader import Reader

_MOST_NAMED = 5


class Mark(NamedTuple):
    """A round that the story and the page point to."""

    round: int
    agents: list[int]
    text: str


class Arm(NamedTuple):
    id: int
    parent_id: int
    parent_experiment: str
    round: int
    future: int
    changed: bool
    other: int | None
    """The other arm's realization, if the store has it."""
    changes: tuple[Change, ...]
    """Those of the changed arm, which may be the other one."""

    @property
    def place(self) -> str:
        return f"future {self.future}, {'changed' if self.changed else 'control'} arm"

    @property
    def origin(self) -> str:
        forked = phrase("arm", **self._asdict())
        return forked if self.other is None else f"{forked} {phrase('other_arm', other=self.other)}"

    @property
    def all_changes(self) -> str:
        """In one sentence."""
        named = [change.words for change in self.changes[:_MOST_NAMED]]
        if more := len(self.changes) - len(named):
            named.append(f"and {more:,} more")
        if named:
            return self._told("; ".join(named))
        # A control alone cannot tell.
        return phrase("no_change") if self.changed or self.other else ""

    @property
    def marks(self) -> list[Mark]:
        """A mark for each change."""
        return [
            Mark(
                self.round, [i for i in (c.agent, c.opponent) if i is not None], self._told(c.words)
            )
            for c in self.changes
        ]

    @property
    def flips(self) -> list[tuple[int, int]]:
        """The round and agent of each move that was flipped in this arm."""
        return [(self.round, c.agent) for c in self.changes if self.changed and c.change == FLIP]

    def _told(self, change: str) -> str:
        return phrase("change" if self.changed else "change_elsewhere", change=change)


def arm_of(reader: Reader, experiment: int, realization: int) -> Arm | None:
    rows = reader.rows(f"""
        WITH forked AS (FROM arms WHERE experiment_id = {experiment:d})
        SELECT
            own.realization_id, own.parent_id, own.parent_experiment, own.round, own.future,
            own.changed, other.realization_id
        FROM forked own LEFT JOIN forked other
            ON (own.moment, own.future) = (other.moment, other.future)
            AND own.changed <> other.changed
        WHERE own.realization_id = {realization:d}
    """)
    if not rows:
        return None
    arm = Arm._make((*rows[0], ()))
    changes = reader.rows(f"""
        SELECT {", ".join(Change._fields)} FROM fork_changes
        WHERE realization_id IN ({arm.id:d}, {arm.other or arm.id:d}) ORDER BY ALL
    """)
    return arm._replace(changes=tuple(map(Change._make, changes)))


def parting(reader: Reader, arm: Arm) -> Mark | None:
    """The first later round with an event that only one of the two arms has."""
    if arm.other is None:
        return None
    lone = " UNION ALL ".join(
        f"""(
            SELECT round, {", ".join(table._fields[1:3])} FROM {name}
            WHERE realization_id IN ({arm.id:d}, {arm.other:d}) AND round > {arm.round:d}
            GROUP BY {", ".join(table._fields)} HAVING count(*) = 1
        )"""
        for name, table in EVENT_TABLES.items()
    )
    first = reader.rows(f"FROM ({lone}) ORDER BY ALL LIMIT 1")
    return next((Mark(round_, pair, phrase("parting")) for round_, *pair in first), None)
