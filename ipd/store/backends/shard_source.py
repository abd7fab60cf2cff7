"""Reads a folder of shards as one store, and opens only the shards that a query needs.

Experiment n has the realization ids from (n - 1) million + 1, in the order of its plan.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cache
from typing import NamedTuple

from ipd.errors import InputError, IpdWarning, StoreBusyError, StoreError
from ipd.experiment.plan import Shard, read_shard
from ipd.experiment.spec import GROWING, Spec, differences, from_json
from ipd.model import limits
from ipd.store.backends import attachments
from ipd.store.backends.duckdb_file import DuckDBFile
from ipd.store.backends.shard_names import read_name, slug
from ipd.store.reading.connections import Database, quoted
from ipd.store.reading.selection import EVERY, Numbers, Selection, both, hull, is_keyed, key_of
from ipd.store.reading.source import Offer, Source, scan
from ipd.store.schema.format import CELL_IDS, LOG_TABLES
from ipd.store.schema.older import as_newest

# Past this, guessing which shards hold the realizations saves nothing.
_MOST_GUESSES = 10_000


class _Part(NamedTuple):
    """One experiment's share in one file."""

    file: DuckDBFile
    alias: str
    is_older: bool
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


class _Share(NamedTuple):
    """Realizations of one part, by their ids in its file, and what makes the folder's of those."""

    number: int
    part: _Part
    shift: int
    ids: Numbers


class FolderSource(Source):
    may_lack_shards = True

    def __init__(self, database: Database, label: str, files: Sequence[DuckDBFile]) -> None:
        super().__init__(database, is_older=False)
        self._label, self._lock = label, threading.RLock()
        self._waiting = {file: read_name(file.path.name) for file in files}
        self._totals = {name.number: name.total for name in self._waiting.values() if name}
        self._held: list[attachments.Attachment] = []
        self._parts: list[_Part] = []
        self._numbered: dict[int, list[_Part]] = {}
        self._busy: list[str] = []
        self._is_whole = False
        self._spec = cache(_read_spec)

    def start(self) -> None:
        """Open every file now, unless their names tell all that is needed to number them."""
        names = [name for name in self._waiting.values() if name]
        experiments = {name._replace(shard=0) for name in names}
        counts = {len({e.number for e in experiments}), len({e.name for e in experiments})}
        if len(set(names)) < len(self._waiting) or counts != {len(experiments)}:
            self._open_all()

    def close(self) -> None:
        attachments.release(self._held)

    def _open(self, files: Iterable[DuckDBFile]) -> None:
        if not (files := list(files)):
            return
        with attachments.looking() as descriptors:
            for file in files:
                try:
                    with file.explaining():
                        file.check_path(writing=False)
                        self._held.append(attachments.attach(file.path, file.label, descriptors))
                        self._parts += self._parts_of(file, self._held[-1])
                except StoreBusyError:
                    self._busy.append(file.path.name)
                del self._waiting[file]
        self._numbered = _numbered(self._parts)
        self.is_older = bool(self._parts) and all(part.is_older for part in self._parts)

    def _parts_of(self, file: DuckDBFile, held: attachments.Attachment) -> list[_Part]:
        older = file.check(self.database, held.alias, held.head)
        alias, parts = f"{quoted(held.alias)}.main", []
        stored = self.database.rows(
            f"SELECT id, name, created_at, spec, engine_version, shard FROM {alias}.experiments"
        )
        for id_, name, created_at, spec, engine, shard in stored:
            found = self.database.rows(f"""
                SELECT position + 1 - realization_id, list(realization_id)
                FROM {alias}.planned_realizations WHERE experiment_id = {id_} GROUP BY 1 ORDER BY 1
            """)
            runs = {shift: frozenset(ids) for shift, ids in found}
            share = read_shard(shard) if shard else Shard(1, 1)
            parts.append(
                _Part(
                    file,
                    alias,
                    older,
                    len(stored) == 1,
                    id_,
                    name,
                    created_at,
                    spec,
                    engine,
                    share,
                    runs,
                )
            )
        return parts

    def _open_all(self) -> None:
        if self._is_whole:
            return
        self._open(self._waiting)
        if not self._held:
            raise StoreBusyError(f"Every shard in {self._label} is being written. Try later.")
        notes = [f"Left out, as still being written: {_some(self._busy)}."] * bool(self._busy)
        notes += [note for group in self._numbered.values() for note in self._missing(group)]
        self._is_whole = True
        for note in notes:
            warnings.warn(note, IpdWarning, stacklevel=2)

    def _missing(self, group: list[_Part]) -> list[str]:
        """Refuses parts that do not make one experiment."""
        first, seen = group[0], set()
        for part in group:
            changed = []
            if part.spec_json != first.spec_json:
                one, other = (self._spec(first.name, each.spec_json) for each in (first, part))
                changed = differences(one, other, ignore=GROWING)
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
        return [f"{first.name!r} is missing shard {_some(missing)} of {total}."] * bool(missing)

    def place_of(self, realization: int) -> int:
        before, position = divmod(realization - 1, limits.REALIZATIONS)
        return before * limits.SHARDS + position % self._totals.get(before + 1, 1)

    def _open_for(self, ids: Numbers) -> None:
        """Those that the names point to. If they do not bear that out, all."""
        if self._is_whole or not ids:
            return
        if len(ids) <= _MOST_GUESSES:
            places = set(map(self.place_of, ids))
            self._open(
                file
                for file, name in self._waiting.items()
                if name and (name.number - 1) * limits.SHARDS + name.shard - 1 in places
            )
            if self._are_as_named() and self._count(ids) == len(ids):
                return
        self._open_all()

    def _count(self, ids: Numbers) -> int:
        return sum(
            len(both(_shifted(ids, -shift), stored)) for _, _, shift, stored in self._shares()
        )

    def _shares(self) -> Iterator[_Share]:
        for number, group in self._numbered.items():
            before = (number - 1) * limits.REALIZATIONS
            for part in group:
                yield from (_Share(number, part, run + before, s) for run, s in part.runs.items())

    def _open_one_of_each(self) -> None:
        if self._parts:
            lacking = {
                name.number: file
                for file, name in self._waiting.items()
                if name and name.number not in self._numbered
            }
            self._open(lacking.values())
        if self._totals.keys() != self._numbered.keys() or not self._are_as_named():
            self._open_all()

    def _are_as_named(self) -> bool:
        names = ((read_name(part.file.path.name), part) for part in self._parts)
        return bool(self._waiting) and all(
            name and (name.name, name.shard, name.total) == (slug(part.name), *part.shard)
            for name, part in names
        )

    def _holding(self, ids: Numbers) -> list[_Share]:
        found = []
        for share in self._shares():
            own = share.ids if ids == EVERY else both(_shifted(ids, -share.shift), share.ids)
            if len(own) == len(share.ids):
                # Shorter to write, and no less exact.
                own = EVERY if share.part.is_alone and len(share.part.runs) == 1 else hull(own)
            found += [share._replace(ids=own)] * bool(own)
        return found

    def stored(self, table: str, selection: Selection, offer: Offer) -> str:
        return self.select(table, selection, offer)

    def select(self, table: str, selection: Selection, offer: Offer) -> str:
        with self._lock:
            if is_keyed(table):
                self._open_for(selection.ids)
                shares = self._holding(selection.ids)
            else:
                shares = [_Share(n, self._furthest(n), 0, EVERY) for n in self._numbers(selection)]
        branches = [_renumbered(table, selection, s) for s in shares if not s.part.is_older]
        if older := [share for share in shares if share.part.is_older]:
            # All at once, which is far less to plan than each by itself.
            firsts = list({share.number: share for share in older}.values())

            def stored(name: str) -> str:
                chosen = older if is_keyed(name) else firsts
                return _united([_renumbered(name, selection, share) for share in chosen])

            branches.append(f"FROM ({as_newest(table, stored)})")
        return _united(branches) if branches else self._none(table)

    def _numbers(self, selection: Selection) -> list[int]:
        """Of the experiments that the selection's realizations belong to."""
        if selection.ids == EVERY:
            self._open_one_of_each()
            return list(self._numbered)
        self._open_for(selection.ids)
        return sorted({share.number for share in self._holding(selection.ids)})

    def _furthest(self, number: int) -> _Part:
        """The experiment's shard that has been topped up most."""

        def size(part: _Part) -> list[int]:
            return [getattr(self._spec(part.name, part.spec_json), key) or 1 for key in GROWING]

        group = self._numbered[number]
        return max(group, key=size) if len({part.spec_json for part in group}) > 1 else group[0]

    def _none(self, table: str) -> str:
        for alias, is_older in ((part.alias, part.is_older) for part in self._parts):
            stored = f"FROM {alias}.{{}}".format
            return f"FROM ({as_newest(table, stored) if is_older else stored(table)}) WHERE false"
        # SQLAlchemy is slow to import, but which shard to open may not be known yet.
        from ipd.store.schema.models import duckdb_columns

        nulls = (f"NULL::{kind} AS {name}" for name, kind in duckdb_columns(table))
        return f"SELECT {', '.join(nulls)} WHERE false"


def _renumbered(table: str, selection: Selection, share: _Share) -> str:
    """A share's rows of a table, under the folder's ids."""
    number, part, shift, ids = share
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
        if table != "plugins" and not part.is_older:
            cell = "id" if table == "cells" else "cell_id"
            changes[cell] = f"x.{cell} + {moved}"
    listed = ", ".join(f"{value} AS {column}" for column, value in changes.items())
    return f"SELECT * REPLACE ({listed}) FROM ({rows}) x" if changes else rows


def _united(branches: list[str]) -> str:
    """As a tree, since the parser refuses a chain of a thousand."""
    if len(branches) <= 32:
        return " UNION ALL ".join(branches)
    middle = len(branches) // 2
    return f"({_united(branches[:middle])}) UNION ALL ({_united(branches[middle:])})"


def _shifted(ids: Numbers, shift: int) -> Numbers:
    if isinstance(ids, range):
        return range(ids.start + shift, ids.stop + shift)
    return frozenset(id_ + shift for id_ in ids) if shift else ids


def _read_spec(name: str, text: str) -> Spec:
    try:
        return from_json(text)
    except (InputError, ValueError, TypeError) as error:
        raise StoreError(f"The stored spec of {name!r} is damaged: {error}") from None


def _numbered(parts: list[_Part]) -> dict[int, list[_Part]]:
    """Parts by experiment. File names carry the numbers, so ids stay put as files come and go."""

    def wanted(part: _Part) -> int:
        name = read_name(part.file.path.name)
        return name.number if name else 0

    by_name: dict[str, list[_Part]] = {}
    for part in sorted(parts, key=lambda part: (not wanted(part), wanted(part), part.created_at)):
        by_name.setdefault(part.name, []).append(part)
    numbered: dict[int, list[_Part]] = {}
    highest = max(map(wanted, parts), default=0)
    for group in by_name.values():
        number = wanted(group[0])
        if not number or number in numbered:
            number = highest = highest + 1
        numbered[number] = group
    return numbered


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")
