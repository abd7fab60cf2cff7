"""What the two kinds of single-file store share."""

import os
import uuid
from collections.abc import Callable
from pathlib import Path

from ipd.errors import StoreError
from ipd.store.schema.format import no_store, not_a_store

DUCKDB, SQLITE = "DuckDB", "SQLite"


def check_kind(path: Path, label: str, kind: str) -> bytes:
    """Refuse a file of the wrong kind before any driver touches it. Returns its first bytes."""
    if not path.exists():
        raise no_store(label)
    if not path.is_file():
        raise not_a_store(label, "it is not a file")
    with path.open("rb") as file:
        head = file.read(3 * 4096)
    found = DUCKDB if head[8:12] == b"DUCK" else SQLITE if head[:6] == b"SQLite" else None
    if found is None:
        raise not_a_store(label, f"it is {f'not a {kind} database' if head else 'an empty file'}")
    if found != kind:
        address = f"sqlite:///{path}" if found == SQLITE else path
        raise StoreError(f"{label} is a {found} file. If ipd-db wrote it, use --db {address}")
    return head


def create_whole(path: Path, build: Callable[[Path], None]) -> None:
    """Build a file under another name, so that no crash leaves half a store under this one."""
    if not path.parent.is_dir():
        raise StoreError(f"The folder {path.parent} does not exist. Make it, or change --db.")
    draft = path.with_name(f".ipd-{uuid.uuid4().hex}.new")
    try:
        build(draft)
        try:
            os.link(draft, path)
        except OSError:
            # Another process was first, or this file system has no links.
            if not path.exists():
                draft.rename(path)
    finally:
        for leftover in path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
