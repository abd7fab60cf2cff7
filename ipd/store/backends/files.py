"""What the two kinds of single-file store share."""

import os
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

from ipd.errors import StoreError, option
from ipd.locks import SQLITE, FileId, id_of, kind_of_database, read_head
from ipd.store.schema.format import no_store, not_a_store

# What a killed writer leaves beside a file, and the next to open it would apply to it.
_JOURNALS = (".wal", ".checkpoint.wal", ".wal.checkpoint", ".wal.recovery", "-journal", "-wal")


def file_id(path: Path, label: str) -> FileId:
    if not path.exists():
        raise no_store(label)
    if not path.is_file():
        raise not_a_store(label, "it is not a file")
    return id_of(path.stat())


def check_kind(path: Path, label: str, kind: str, descriptors: Sequence[int]) -> bytes:
    """Refuse a file of the wrong kind before any driver touches it. Returns its first bytes.

    `descriptors` are those that this process has of it.
    """
    found = kind_of_database(head := read_head(path, descriptors))
    if found is None:
        raise not_a_store(label, f"it is {f'not a {kind} database' if head else 'an empty file'}")
    if found != kind:
        address = f"sqlite:///{path}" if found == SQLITE else path
        raise StoreError(
            f"{label} is a {found} file. If ipd-db wrote it, give {address} as {option('db')}."
        )
    return head


def link_whole(draft: Path, path: Path) -> Path:
    try:
        os.link(draft, path)
    except OSError:
        # Another process was first, or this file system has no links.
        if not path.exists():
            draft.rename(path)
    return path


def create_whole(
    path: Path, build: Callable[[Path], None], place: Callable[[Path, Path], Path] = link_whole
) -> Path:
    """Build a file under another name, so that no crash leaves half a store under this one.

    `place` gives the draft its name, and returns that.
    """
    if not path.parent.is_dir():
        raise StoreError(
            f"The folder {path.parent} does not exist. Make it, or change {option('db')}."
        )
    for ending in _JOURNALS:
        # The store itself is looked for last, since another process may just have made both.
        if os.path.lexists(journal := f"{path}{ending}") and not path.exists():
            raise StoreError(
                f"{journal} is left from an earlier store named {path.name}, and would spoil a new "
                "one. Delete it, or move it to where that store is now."
            )
    draft = path.with_name(f".ipd-{uuid.uuid4().hex}.new")
    try:
        build(draft)
        return place(draft, path)
    finally:
        for leftover in path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
