"""What each shard of a folder holds, and the ids that it has there.

Experiment n has the realization ids from (n - 1) million + 1, in the order of its plan.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from ipd.errors import InputError, StoreError
from ipd.experiment.plan import Shard, read_shard
from ipd.experiment.spec import GROWING, Spec, differences, from_json, labels_differ
from ipd.store.backends import attachments
from ipd.store.backends.duckdb_file import DuckDBFile
from ipd.store.backends.shard_names import read_name, slug
from ipd.store.reading.connections import Database, quoted
from ipd.store.reading.selection import Numbers, Selection, is_keyed, key_of
from ipd.store.reading.source import scan
from ipd.store.schema.format import CELL_IDS, LOG_TABLES


class Part(NamedTuple):
    """What one file holds of one experiment."""

    file: DuckDBFile
    alias: str
    revision: str
    # Whether the file has no other experiment.
    is_alone: bool
    id: int
    name: str
    created_at: datetime
    spec_json: str
    engine_version: int
    shard: Shard
    # The file's realization ids, by what makes a place in the plan of them, counted from 1.
    runs: dict[int, frozenset[int]]


class Piece(NamedTuple):
    """Realizations of one part, by their ids in its file, and what makes the folder's of those."""

    number: int
    part: Part
    shift: int
    ids: Numbers


def parts_of(database: Database, file: DuckDBFile, held: attachments.Attachment) -> list[Part]:
    revision = file.check(database, held.alias, held.head)
    alias, parts = f"{quoted(held.alias)}.main", []
    stored = database.rows(
        f"SELECT id, name, created_at, spec, engine_version, shard FROM {alias}.experiments"
    )
    for id_, name, created_at, spec, engine, shard in stored:
        found = database.rows(f"""
            SELECT position + 1 - realization_id, list(realization_id)
            FROM {alias}.planned_realizations WHERE experiment_id = {id_} GROUP BY 1 ORDER BY 1
        """)
        runs = {shift: frozenset(ids) for shift, ids in found}
        of_file = file, alias, revision, len(stored) == 1
        which = read_shard(shard) if shard else Shard(1, 1)
        parts.append(Part(*of_file, id_, name, created_at, spec, engine, which, runs))
    return parts


def check_together(group: list[Part]) -> list[str]:
    """Refuses parts that do not make one experiment. Returns a note if some are missing."""
    first, seen = group[0], set()
    for part in group:
        changed = []
        if part.spec_json != first.spec_json:
            one, other = (_read_spec(first.name, each.spec_json) for each in (first, part))
            changed = differences(one, other, ignore=GROWING)
            changed = changed or (["labels"] if labels_differ(one, other) else [])
        if changed or part.engine_version != first.engine_version:
            raise StoreError(
                f"{first.file.label} and {part.file.label} hold different experiments named "
                f"{first.name!r}: they differ in {', '.join(changed) or 'engine version'}. "
                "Move one out of the folder."
            )
        if part.shard.total != first.shard.total or part.shard in seen:
            raise StoreError(
                f"{part.file.label} repeats realizations of {first.name!r} that another file "
                "in the folder holds. Move it out, or combine the files with `ipd-db merge`."
            )
        seen.add(part.shard)
    total = first.shard.total
    missing = [str(k) for k in range(1, total + 1) if Shard(k, total) not in seen]
    return [f"{first.name!r} is missing shard {some(missing)} of {total}."] if missing else []


def furthest(group: list[Part]) -> Part:
    """The experiment's shard that has been topped up most."""

    def size(part: Part) -> list[int]:
        return [getattr(_read_spec(part.name, part.spec_json), key) or 1 for key in GROWING]

    return max(group, key=size) if len({part.spec_json for part in group}) > 1 else group[0]


def renumbered(table: str, selection: Selection, piece: Piece) -> str:
    """A piece's rows of a table, under the folder's ids."""
    number, part, shift, ids = piece
    stored, moved = f"{part.alias}.{table}", (number - part.id) * CELL_IDS
    changes: dict[str, str] = {}
    if is_keyed(table):
        rows = scan(stored, table, selection._replace(ids=ids))
        changes |= {key_of(table): f"x.{key_of(table)} + {shift}"} if shift else {}
    else:
        rows = (
            f"FROM {stored} WHERE {'id' if table == 'experiments' else 'experiment_id'} = {part.id}"
        )
    if table == "experiments":
        changes |= {"id": str(number), "shard": "NULL::VARCHAR"}
    elif moved and table not in LOG_TABLES:
        changes["experiment_id"] = str(number)
        # Format 0001 has no cells. Its adapter numbers them after the experiment's new id.
        if table != "plugins" and part.revision != "0001":
            cell = "id" if table == "cells" else "cell_id"
            changes[cell] = f"x.{cell} + {moved}"
    listed = ", ".join(f"{value} AS {column}" for column, value in changes.items())
    return f"SELECT * REPLACE ({listed}) FROM ({rows}) x" if changes else rows


@lru_cache(8)
def _read_spec(name: str, text: str) -> Spec:
    try:
        return from_json(text)
    except (InputError, ValueError, TypeError) as error:
        raise StoreError(f"The stored spec of {name!r} is damaged: {error}") from None


def numbered(parts: list[Part], known: Mapping[str, int], highest: int) -> dict[int, list[Part]]:
    """Parts by experiment. One that has no number to itself comes after the `highest`."""

    def wanted(part: Part) -> int:
        name = read_name(part.file.path.name)
        return known.get(slug(part.name)) or (name.number if name else 0)

    def rank(part: Part) -> tuple[bool, int, bool, datetime]:
        return not wanted(part), wanted(part), slug(part.name) not in known, part.created_at

    by_name: dict[str, list[Part]] = {}
    for part in sorted(parts, key=rank):
        by_name.setdefault(part.name, []).append(part)
    found: dict[int, list[Part]] = {}
    for group in by_name.values():
        number = wanted(group[0])
        if not number or number in found:
            number = highest = highest + 1
        found[number] = group
    return found


def some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")
