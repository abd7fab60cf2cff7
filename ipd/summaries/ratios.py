"""The summary of what the agents earned."""

from collections.abc import Callable, Iterator

from ipd.display.pivot import Block, Row
from ipd.display.table import Table
from ipd.figures.contents import Contents
from ipd.summaries.caveats import warn_of_gaps, warn_of_no_ratio
from ipd.summaries.sections import (
    Options,
    Section,
    by_cell,
    number_format,
    read_view,
    some_generations,
    with_margin,
)


def payoff_ratios(contents: Contents, options: Options) -> Iterator[Section]:
    table = read_view(contents, "payoff_ratios", some_generations(contents))
    warn_of_gaps(table, contents.entry.name)
    prefix = "defector_" * options.defectors
    who = "defectors (rho <= 0.5)" if options.defectors else "cooperators (rho > 0.5)"
    if options.advantage or any(table["undefined"]):
        what, measure, band = "advantage", f"{prefix}advantage", f"{prefix}advantage_ci"
    else:
        what, measure, band = "payoff ratio phi", f"{prefix}phi", f"{prefix}ci"
    found = _by_strategy(
        contents, options, table, [], measure, band, lambda r: r["realizations"] + r["undefined"]
    )
    yield Section(f"{contents.entry.name}: {what} of {who}, ± its 95 % interval", found)


def play_ratios(contents: Contents, options: Options) -> Iterator[Section]:
    name = contents.entry.name
    if contents.undefined:
        warn_of_no_ratio(f"some realizations of {name!r}")
    if options.advantage or contents.undefined:
        what, measure, band = "advantage", "advantage", "advantage_ci"
    else:
        what, measure, band = "payoff ratio", "payoff_ratio", "ci"
    table = read_view(contents, "play_ratios", some_generations(contents, len(contents.plays)))
    found = _by_strategy(
        contents, options, table, ["play"], measure, band, lambda r: r["realizations"]
    )
    yield Section(f"{name}: {what} by play and strategy, ± its 95 % interval", found)


def _by_strategy(
    contents: Contents,
    options: Options,
    table: Table,
    within: list[str],
    measure: str,
    band: str,
    count: Callable[[Row], int],
) -> list[Block]:
    present = set(table["strategy"])
    names = [name for name in contents.entry.spec.strategies if name in present]
    form = number_format(table[measure], signed="advantage" in measure)
    within = ["generation"] * contents.evolves + within

    def texts(row: Row) -> dict[str, str]:
        return {row["strategy"]: with_margin(row[measure], row[f"{band}_high"], None, form)}

    return by_cell(contents, options, table, within, names, texts, count)
