"""Numbers and grids as people type them, kept exact."""

import operator
import re
from collections.abc import Iterable
from fractions import Fraction
from itertools import islice, pairwise
from typing import SupportsIndex

from ipd.errors import InputError
from ipd.model import limits

# The exponent is short, so that 1e999999999 is refused rather than computed.
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?|\d+/0*[1-9]\d*)", re.I | re.A)


def exact(value: float) -> Fraction:
    """The number that a double stands for: 29/100 for 0.29, and 1/3 for the double nearest it."""
    simple = Fraction(value).limit_denominator(1_000_000)
    return simple if float(simple) == value else Fraction(repr(value))


def number(what: str, value: object) -> Fraction:
    text = str(value).strip()
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise InputError(f"{what} must be a number such as 3, 0.25 or 1/3, not {text[:60]!r}.")
    return exact(float(value)) if isinstance(value, float) else Fraction(text)


def whole(what: str, value: object, low: int, high: int) -> int:
    parsed = number(what, value)
    if parsed.denominator != 1:
        raise InputError(f"{what} must be a whole number, not {value}.")
    return limits.check_range(what, int(parsed), low, high)


def probability(what: str, value: object) -> float:
    parsed = number(what, value)
    if not 0 <= parsed <= 1:
        raise InputError(f"{what} must be from 0 to 1, not {show(float(parsed))}.")
    if isinstance(value, float):
        # 3 * 0.05 is 0.15000000000000002, which `WHERE mu = 0.15` would not find.
        tidy = round(parsed, 9)
        if abs(tidy - parsed) < 1e-15:
            return float(tidy)
    return float(parsed)


def grid(what: str, value: object) -> tuple[float, ...]:
    """Sorted values in [0, 1] from a number, a list, a comma list or `start:stop:step`."""
    if isinstance(value, str):
        parts: list[object] = [part for part in value.split(",") if part.strip()]
    elif isinstance(value, Iterable):
        parts = list(islice(value, limits.GRID_VALUES + 1))
    else:
        parts = [value]
    values: list[float] = []
    for part in parts:
        is_range = isinstance(part, str) and re.search(r":|\d\s*(-|\.\.)\s*\d", part)
        values += _steps(what, str(part)) if is_range else [probability(what, part)]
        _check_size(what, len(values))
    if not values:
        raise InputError(f"{what} has no values. Give a number, a comma list or start:stop:step.")
    values.sort()
    for left, right in pairwise(values):
        if left == right:
            raise InputError(
                f"{what} has {show(left)} twice. Give each value once, with a point for decimals."
            )
    return tuple(values)


def _steps(what: str, text: str) -> list[float]:
    if text.count(":") != 2:
        raise InputError(f"{what} {text!r} is no range. Write start:stop:step, as in 0:1:0.05.")
    start, stop, step = (number(what, part) for part in text.split(":"))
    if step <= 0 or stop < start:
        raise InputError(f"{what} {text} needs a positive step, and a stop not below its start.")
    count = (stop - start) // step + 1
    _check_size(what, count)
    return [probability(what, start + i * step) for i in range(count)]


def _check_size(what: str, count: int) -> None:
    if count > limits.GRID_VALUES:
        raise InputError(
            f"{what} has more than {limits.GRID_VALUES:,} values, which is the limit. "
            "Use a larger step."
        )


def show(value: float) -> str:
    """The shortest text that reads back as the same double."""
    return repr(value).removesuffix(".0")


def show_grid(values: tuple[float, ...]) -> str:
    """The text that `grid` reads back as `values`."""
    if len(values) > 3:
        steps = {exact(right) - exact(left) for left, right in pairwise(values)}
        step = float(min(steps))
        if len(steps) == 1 and Fraction(repr(step)) in steps:
            return ":".join(map(show, (values[0], values[-1], step)))
    return ",".join(map(show, values))


def as_integer(what: str, value: SupportsIndex) -> int:
    """A plain int from any integer type, such as NumPy's."""
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{what} is given by its whole number, not by {value!r:.40}.") from None
