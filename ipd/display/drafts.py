"""Hidden drafts beside a user's files. Those that a killed process left are removed by the next."""

import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

# Not a new store's draft: opening and closing that would drop its database's locks.
_NAME = re.compile(r"\.ipd-[0-9a-f]{32}(?!\.new)(\.\w+)?")
# Without locks, only age tells that nobody is writing a draft.
_SECONDS_TO_ABANDON = 24 * 3600


@contextmanager
def draft_in(folder: Path, suffix: str | None = None) -> Iterator[Path]:
    """An empty file with this suffix, or else a folder. It is removed unless it was renamed."""
    with suppress(OSError):
        for other in [path for path in folder.iterdir() if _NAME.fullmatch(path.name)]:
            with suppress(OSError), _locked(other) as is_locked:
                if is_locked or time.time() - other.stat().st_mtime > _SECONDS_TO_ABANDON:
                    _remove(other)
    draft = folder / f".ipd-{uuid.uuid4().hex}{suffix or ''}"
    with ExitStack() as stack:
        stack.callback(_remove, draft)
        while True:
            draft.mkdir(exist_ok=True) if suffix is None else draft.touch()
            # Until it is locked, another process may take it for abandoned.
            with suppress(BlockingIOError, FileNotFoundError):
                stack.enter_context(_locked(draft))
                if draft.exists():
                    break
        yield draft


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """False where there are no locks. Raises BlockingIOError if another holds this one."""
    if sys.platform == "win32":
        yield False
        return
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            has_locks = True
        except BlockingIOError:
            raise
        except OSError:
            has_locks = False
        yield has_locks
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
