"""How a command meets the outside: messages, signals, pipes and exit codes."""

import io
import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TextIO

import typer

import ipd
from ipd.display.text import hide_passwords, printable
from ipd.errors import command_line

_SECONDS_TO_ROLL_BACK = 10


def say(message: object) -> None:
    """A message for the person, on standard error."""
    sys.stdout.flush()
    print(printable(str(message)), file=sys.stderr)


class _WithoutPasswords:
    """Typer repeats a stray argument in its complaint, and that may be a database's address."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(hide_passwords(text) if isinstance(text, str) else text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def prepare_streams() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", write_through=False)
    sys.stderr = _WithoutPasswords(sys.stderr)


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Exit 2 for a wrong call, 1 for a failure, and 128 plus the number of a signal."""

    @wraps(command)
    def run(**options: Any) -> None:
        last_signal, deaf_until, said = int(signal.SIGINT), 0.0, set()

        def interrupt(number: int, _frame: object) -> None:
            nonlocal last_signal, deaf_until
            # A second signal must not cut the roll-back short. A late one counts, though: Python
            # drops an exception that happens to be raised in a finalizer.
            if time.monotonic() > deaf_until:
                last_signal, deaf_until = number, time.monotonic() + _SECONDS_TO_ROLL_BACK
                raise KeyboardInterrupt

        def note(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in said:
                said.add(str(message))
                say(f"Note: {message}")

        logger, handler = logging.getLogger("ipd"), _Say()
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        before = {
            number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:
            with command_line(), warnings.catch_warnings(action="always", category=ipd.IpdWarning):
                warnings.showwarning = note
                command(**options)
                sys.stdout.flush()
        except BrokenPipeError:
            _drop_output()
        except KeyboardInterrupt as error:
            raise _exit("Interrupted.", error, 128 + last_signal) from None
        except (ipd.IpdError, OSError) as error:
            raise _exit(
                f"Error: {error}", error, 2 if isinstance(error, ipd.InputError) else 1
            ) from None
        finally:
            logger.removeHandler(handler)
            for number, old in before.items():
                signal.signal(number, old)

    return run


def _exit(message: str, error: BaseException, code: int) -> typer.Exit:
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
    say("\n".join([message, *getattr(error, "__notes__", ())]))
    return typer.Exit(code)


def _drop_output() -> None:
    """Nobody is reading any more. What is still buffered must not fail again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
