"""Writing files for users: whole or not at all, and never over a store."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ipd.errors import InputError, IpdError

PathLike = str | os.PathLike[str]


def output_file(path: PathLike, *suffixes: str) -> Path:
    file = Path(path).expanduser()
    if file.suffix.lower() not in suffixes:
        raise InputError(f"The name of {file} must end in {' or '.join(suffixes)}.")
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Make it first.")
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not a file. Choose another name.")
    if file.exists():
        with file.open("rb") as existing:
            head = existing.read(16)
        if head[8:12] == b"DUCK" or head.startswith(b"SQLite format"):
            raise InputError(f"{file} is a database. Choose another name.")
    return file


def output_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}.") from None
    return folder


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Yields a draft to write, which takes the file's place only if all goes well."""
    draft = file.with_name(f".ipd-{uuid.uuid4().hex}{file.suffix}")
    try:
        draft.touch()
        yield draft
        draft.replace(file)
    except OSError as error:
        raise IpdError(f"Cannot write {file}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(file: Path, text: str) -> None:
    with replacing(file) as draft:
        draft.write_text(text, encoding="utf-8")
