"""The largest inputs that are accepted. Each is checked before anything of its size is built."""

from ipd.errors import InputError

AGENTS = 5_040
# Keeps a pair's counts below 2**24, where doubles still order perceived ratios exactly.
TAU = 1_000_000
# Rounds are stored as 32-bit integers.
ROUNDS = 2_000_000_000
GRID_VALUES = 2_001
REALIZATIONS = 1_000_000
SEED = 2**63 - 1
PAYOFF = 1e12
SHARDS = 1_000
WORKERS = 256
NAME_LENGTH = 200
STRATEGY_NAME_LENGTH = 40
INPUT_FILE_BYTES = 10_000_000


def check_range(what: str, value: int, low: int, high: int) -> int:
    if not low <= value <= high:
        raise InputError(f"{what} must be from {low:,} to {high:,}, not {value:,}.")
    return value


def check_name(what: str, name: object, length: int) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= length or not name.isprintable():
        raise InputError(f"{what} must be 1 to {length} printable characters, not {name!r:.60}.")
    return name.strip()
