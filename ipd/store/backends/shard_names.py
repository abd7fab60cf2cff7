"""What the name of a shard's file tells. A running shard is locked, so that is all others see."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ipd.errors import InputError, option

if sys.platform != "win32":
    import fcntl

_FILE = re.compile(r"(\d+)-(.*)\.(\w+)\.(\d+)-of-(\d+)\.duckdb")


class ShardName(NamedTuple):
    """NUMBER-NAME.SPEC.K-of-N.duckdb"""

    # The experiment's number in the folder, its name as `slug` gives it, and a hash of its spec.
    number: int
    name: str
    spec: str
    shard: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}-{self.name}.{self.spec}.{self.shard}-of-{self.total}.duckdb"


def read_name(file: str) -> ShardName | None:
    if not (match := _FILE.fullmatch(file)):
        return None
    return ShardName(int(match[1]), match[2], match[3], int(match[4]), int(match[5]))


def files_in(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.glob("[!.]*.duckdb"))


def names_in(folder: Path) -> dict[str, ShardName]:
    return {file: name for file in files_in(folder) if (name := read_name(file))}


def slug(name: str) -> str:
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60]
    return plain if plain == name else f"{plain}-{short_hash(name)}"


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@contextmanager
def admitted(path: Path) -> Iterator[None]:
    """While a new file takes its name. Refuses a shard if another run has just taken its place."""
    if not (own := read_name(path.name)):
        yield
        return

    def rival() -> str | None:
        for file, other in names_in(path.parent).items():
            differs = (other.spec, other.total) != (own.spec, own.total) or other.shard == own.shard
            if other.name == own.name and file != path.name and differs:
                return file
        return None

    with ExitStack() as stack:
        with suppress(OSError, NameError):
            stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            fcntl.flock(folder, fcntl.LOCK_EX)
        existed = path.exists()
        if not (found := rival()):
            yield
            # That lock may hold on one machine only. Of two at once, one at least sees the other.
            if not existed and (found := rival()):
                path.unlink(missing_ok=True)
    if found:
        raise InputError(
            f"Another run has just begun an experiment named {own.name!r} in {path.parent} "
            f"({found}). Start this one again, or give it a {option('name')} of its own."
        )
