"""What the name of a shard's file tells. A running shard is locked, so that is all others see."""

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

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


def slug(name: str) -> str:
    plain = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60]
    return plain if plain == name else f"{plain}-{short_hash(name)}"


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
