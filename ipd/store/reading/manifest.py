"""A package's `datapackage.json`: its files with their checksums, and what it was exported from."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ipd.errors import StoreError

MANIFEST = "datapackage.json"
# Goes before a file's name where the folder has a file of the user's under that name.
PREFIX = "ipd-db-"
# The key of what the standard has no field for.
OURS = "ipd-db"
KINDS = ("parquet", "csv")
# The tables and views that exports had before they had a manifest. Their files keep these names.
RELEASED = (
    *("experiments", "plugins", "cells", "realizations", "agents", "agent_stats"),
    *("payoff_ratios", "edges", "births", "games", "refusals", "forgets"),
)
# A table that is not among these has a file only if it has rows.
ALWAYS = (
    *("experiments", "plugins", "cells", "realizations", "agents"),
    *("games", "refusals", "forgets", "planned_realizations", "agent_counts"),
)


class Resource(NamedTuple):
    file: Path
    size: int
    hash: str

    def fault(self) -> str | None:
        """How the file differs from the one that was exported, if it does."""
        if not self.file.is_file():
            return f"{self.file.name} is missing"
        if self.file.stat().st_size != self.size or checksum(self.file) != self.hash:
            return f"{self.file.name} does not match its checksum"
        return None


class Manifest(NamedTuple):
    file: Path
    revision: str
    kind: str
    """parquet or csv."""
    payoffs_of_run: Mapping[str, float]
    rescored: Mapping[str, float]
    """The payoffs that were changed for the export, by their column of `experiments`."""
    resources: Mapping[str, Resource]
    """A table's is under its name."""


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return f"sha256:{hashlib.file_digest(stream, 'sha256').hexdigest()}"


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder has none of ours. The exports of formats 0001 and 0002 had none."""
    for file in (folder / f"{PREFIX}{MANIFEST}", folder / MANIFEST):
        if file.is_file() and f'"{OURS}":'.encode() in (data := file.read_bytes()):
            try:
                return _parsed(file, json.loads(data))
            except (ValueError, LookupError, TypeError, AttributeError):
                raise StoreError(f"{file} is damaged or cut off. Copy it again.") from None
    return None


def _parsed(file: Path, package: Any) -> Manifest:
    ours = package[OURS]
    payoffs = (
        {name: float(value) for name, value in ours[key].items()}
        for key in ("payoffs_of_run", "rescored")
    )
    resources = {
        # `with_name` refuses a path that leaves the folder.
        each["name"]: Resource(file.with_name(each["path"]), int(each["size"]), each["hash"])
        for each in package["resources"]
    }
    return Manifest(file, ours["format"], ours["kind"], next(payoffs), next(payoffs), resources)
