"""The command's entry point. It sets its process up before any library is imported."""

import gc
from typing import Any

from ipd.environment import blaming_settings, prepare_environment
from ipd.errors import IpdError

from .streams import prepare_streams


def main() -> None:
    # Importing the libraries makes objects by the hundred thousand, and next to no garbage.
    gc.set_threshold(200_000, 20, 20)
    prepare_streams()
    prepare_environment()
    try:
        with blaming_settings():
            _run()
    except IpdError as error:
        raise SystemExit(f"Error: {error}") from None


def _run() -> None:
    from .app import app
    from .session import say, system_failure

    try:
        app(prog_name="ipd-db")
    except OSError as error:
        say(system_failure(error))
        raise SystemExit(1) from None


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(name)
    from .app import app

    return app
