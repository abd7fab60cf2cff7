"""A folder of DuckDB stores, each with one writer, read as one store."""

from __future__ import annotations

import hashlib
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple, NoReturn

import duckdb

from ipd.errors import InputError, IpdWarning, StoreBusyError, StoreError
from ipd.experiment.plan import Shard
from ipd.experiment.spec import GROWING, Spec, differences, smallest, to_json
from ipd.model import limits
from ipd.store.backends.backend import Backend
from ipd.store.backends.duckdb_file import DuckDBFile
from ipd.store.reading.catalog import Entry, entries, pick
from ipd.store.reading.reader import Reader, literal, scratch_database
from ipd.store.schema.format import CELL_IDS, LOG_TABLES, TABLES, no_store

# NUMBER-NAME.SPEC.K-of-N.duckdb. A running shard is locked, so its name is all that others see.
_FILE = re.compile(r"(?P<number>\d+)-(?P<name>.*)\.(?P<spec>\w+)\.\d+-of-(?P<total>\d+)\.duckdb")


class _Part(NamedTuple):
    """One experiment's share in one file."""

    file: DuckDBFile
    alias: str
    entry: Entry


class Shards(Backend):
    bytes_per_event = DuckDBFile.bytes_per_event
    events_per_second = DuckDBFile.events_per_second

    def __init__(self, path: Path) -> None:
        self.path, self.label = path, f"{path}/"
        self.folder = path.expanduser().resolve()

    def files(self) -> list[Backend]:
        return [*self._files()]

    def _files(self) -> list[DuckDBFile]:
        return [DuckDBFile(self.path / name) for name in self._names()]

    def _names(self) -> list[str]:
        return sorted(path.name for path in self.path.expanduser().glob("[!.]*.duckdb"))

    def exists(self) -> bool:
        return bool(self._files())

    def _named(self) -> list[re.Match[str]]:
        return [match for name in self._names() if (match := _FILE.fullmatch(name))]

    def total_for(self, name: str) -> int | None:
        """How many shards the experiment of this name was split into, if it has begun."""
        return next((int(m["total"]) for m in self._named() if m["name"] == _slug(name)), None)

    def file_for(self, spec: Spec, shard: Shard) -> DuckDBFile:
        """Where a shard belongs. Refuses one that does not go with those already there."""
        name, named = _slug(spec.name or ""), self._named()
        fingerprint = _hash(to_json(smallest(spec)))
        siblings = [match for match in named if match["name"] == name]
        for match in siblings:
            if match["spec"] != fingerprint:
                raise InputError(
                    f"{self.label} has shards named {spec.name!r} with other settings, such as "
                    f"{match[0]}. Give every shard the same settings, or choose another --name."
                )
            if int(match["total"]) != shard.total:
                raise InputError(
                    f"{spec.name!r} is split into {match['total']} shards in {self.label}, "
                    f"not {shard.total}. Keep that number, or choose another --name."
                )
        ending = f".{shard.number}-of-{shard.total}.duckdb"
        for match in siblings:
            if match[0].endswith(ending):
                return DuckDBFile(self.path / match[0])
        numbers = [int(match["number"]) for match in siblings or named]
        number = min(numbers) if siblings else max(numbers, default=0) + 1
        return DuckDBFile(self.path / f"{number}-{name}.{fingerprint}{ending}")

    def files_of(self, name: str) -> list[DuckDBFile]:
        """The files that were named after an experiment."""
        return [DuckDBFile(self.path / m[0]) for m in self._named() if m["name"] == _slug(name)]

    def free_name(self) -> str:
        names = (f"experiment-{number}" for number in count(1))
        return next(name for name in names if not self.total_for(name))

    def layout(self, spec: Spec) -> dict[Shard, DuckDBFile]:
        """The file of each of an experiment's shards, whether it exists yet or not."""
        held: dict[Shard, DuckDBFile] = {}
        for file in self._files():
            match = _FILE.fullmatch(file.path.name)
            if not match or match["name"] == _slug(spec.name or ""):
                with file.read() as reader:
                    found = (entry for entry in entries(reader) if entry.name == spec.name)
                    held |= {entry.shard or Shard(1, 1): file for entry in found}
        total = next(iter(held), Shard(1, self.total_for(spec.name or "") or 1)).total
        shards = (Shard(number, total) for number in range(1, total + 1))
        return {shard: held.get(shard) or self.file_for(spec, shard) for shard in shards}

    def whole_experiment(self, which: str | int | None) -> tuple[Entry, dict[Shard, DuckDBFile]]:
        """An experiment and all its files. Fails while any of them is being written."""
        with warnings.catch_warnings(action="ignore", category=IpdWarning), self.read() as reader:
            entry = pick(entries(reader), which)
        return entry, self.layout(entry.spec)

    def identity(self) -> object:
        return self.folder

    def _write(self, create: bool, allow_older: bool) -> NoReturn:
        raise StoreError(f"{self.label} is written one shard at a time.")

    @contextmanager
    def _read(self) -> Iterator[Reader]:
        files = self._files()
        if not files:
            raise no_store(self.label)
        _allow_open_files()
        with ExitStack() as held, scratch_database() as front:
            parts, ready, busy = [], [], []
            for index, file in enumerate(files):
                try:
                    parts += _attach(front, held, file, f"shard_{index}")
                    ready.append(f"shard_{index}")
                except StoreBusyError:
                    busy.append(file.path.name)
            if not ready:
                raise StoreBusyError(f"Every shard in {self.label} is being written. Try later.")
            if busy:
                _note(f"Left out, as still being written: {_some(busy)}.")
            front.execute(f"USE memory; SET GLOBAL max_expression_depth = {100 * limits.SHARDS}")
            _unite(front, ready[0], _numbered(parts))
            yield Reader(front, may_lack_shards=True)


def _attach(
    front: duckdb.DuckDBPyConnection, held: ExitStack, file: DuckDBFile, alias: str
) -> list[_Part]:
    with file.explaining():
        head = held.enter_context(file.held(writing=False))
        front.execute(f"ATTACH {literal(file.path)} AS {alias} (READ_ONLY); USE {alias}")
        file.check(front, head, allow_older=False)
        return [_Part(file, alias, entry) for entry in entries(Reader(front, has_views=True))]


def _numbered(parts: list[_Part]) -> dict[int, list[_Part]]:
    """Parts by experiment. File names carry the numbers, so ids stay put as files come and go."""

    def wanted(part: _Part) -> int:
        match = _FILE.fullmatch(part.file.path.name)
        return int(match["number"]) if match else 0

    by_name: dict[str, list[_Part]] = {}
    for part in sorted(
        parts, key=lambda part: (not wanted(part), wanted(part), part.entry.created_at)
    ):
        by_name.setdefault(part.entry.name, []).append(part)
    numbered: dict[int, list[_Part]] = {}
    highest = max(map(wanted, parts), default=0)
    for group in by_name.values():
        _check_together(group)
        number = wanted(group[0])
        if not number or number in numbered:
            number = highest = highest + 1
        numbered[number] = group
    return numbered


def _check_together(group: list[_Part]) -> None:
    first, seen = group[0], set()
    total = (first.entry.shard or Shard(1, 1)).total
    for part in group:
        shard = part.entry.shard or Shard(1, 1)
        both = f"{first.file.label} and {part.file.label}"
        changed = differences(first.entry.spec, part.entry.spec, ignore=GROWING)
        if changed or part.entry.engine_version != first.entry.engine_version:
            raise StoreError(
                f"{both} hold different experiments named {first.entry.name!r}: they differ in "
                f"{', '.join(changed) or 'engine version'}. Move one out of the folder."
            )
        if shard.total != total or shard in seen:
            raise StoreError(
                f"{part.file.label} repeats realizations of {first.entry.name!r} that another file "
                "in the folder holds. Move it out, or combine the files with `ipd-db merge`."
            )
        seen.add(shard)
    if missing := [str(k) for k in range(1, total + 1) if Shard(k, total) not in seen]:
        _note(f"{first.entry.name!r} is missing shard {_some(missing)} of {total}.")


def _unite(front: duckdb.DuckDBPyConnection, model: str, numbered: dict[int, list[_Part]]) -> None:
    """Views over all parts. Experiment n has the realization ids from (n - 1) million + 1."""
    branches = {table: [f"FROM {model}.{table} WHERE false"] for table in TABLES}
    for number, group in numbered.items():
        _, alias, entry = max(
            group, key=lambda part: (part.entry.spec.realizations, part.entry.spec.generations or 1)
        )
        branches["experiments"].append(
            f"SELECT * REPLACE ({number} AS id, NULL AS shard) FROM {alias}.experiments x "
            f"WHERE x.id = {entry.id}"
        )
        branches["plugins"].append(
            f"SELECT * REPLACE ({number} AS experiment_id) FROM {alias}.plugins x "
            f"WHERE x.experiment_id = {entry.id}"
        )
        moved = (number - entry.id) * CELL_IDS
        branches["cells"].append(
            f"SELECT * REPLACE (x.id + {moved} AS id, {number} AS experiment_id) "
            f"FROM {alias}.cells x WHERE x.experiment_id = {entry.id}"
        )
        for _, alias, entry in group:
            moved = (number - entry.id) * CELL_IDS
            owner = f", {number} AS experiment_id, x.cell_id + {moved} AS cell_id"
            runs = front.execute(f"""
                SELECT position + 1 - realization_id, min(realization_id), max(realization_id)
                FROM {alias}.planned_realizations WHERE experiment_id = {entry.id} GROUP BY 1
            """).fetchall()
            for shift, low, high in runs:
                shift += (number - 1) * limits.REALIZATIONS
                for table in ("planned_realizations", "realizations", *LOG_TABLES):
                    key = "id" if table == "realizations" else "realization_id"
                    changes = f"x.{key} + {shift} AS {key}" if shift else f"x.{key} AS {key}"
                    changes += "" if table in LOG_TABLES else owner
                    branches[table].append(
                        f"SELECT * REPLACE ({changes}) FROM {alias}.{table} x "
                        f"WHERE x.{key} BETWEEN {low} AND {high}"
                    )
    for table, selects in branches.items():
        front.execute(f"CREATE VIEW {table} AS {' UNION ALL '.join(selects)}")


def _allow_open_files() -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4 * limits.SHARDS), hard))


def _slug(name: str) -> str:
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60]
    return plain if plain == name else f"{plain}-{_hash(name)}"


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")


def _note(message: str) -> None:
    warnings.warn(message, IpdWarning, stacklevel=2)
