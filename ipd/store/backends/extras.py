"""The parts of ipd-db that are installed only on request."""

from ipd.errors import StoreError


def missing_extra(extra: str) -> StoreError:
    return StoreError(
        f"This needs ipd-db's `{extra}` extra. In the folder that you installed ipd-db from, "
        f'run: pip install ".[{extra}]"'
    )
