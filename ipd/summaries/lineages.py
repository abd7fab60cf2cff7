"""The summary of an evolution: shares, means and fixation."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from ipd.analytics import queries
from ipd.display.pivot import Block, Row
from ipd.figures.contents import NUMERIC_TRAITS, Contents, in_their_order
from ipd.summaries.sections import (
    Options,
    Section,
    by_cell,
    some_generations,
    with_margin,
)

_MOST_VALUES = 10
_FIXATION = ("fixed", "probability", "interval", "neutral", "unfixed", "mean generation")


def trait_shares(contents: Contents, options: Options) -> Iterator[Section]:
    for trait in _traits(contents, options):
        if trait in NUMERIC_TRAITS and not options.view:
            continue
        condition = f" AND {queries.listed('trait', [trait])}{some_generations(contents)}"
        _, table = contents.read("trait_shares", condition)
        found = _blocks(
            contents,
            options,
            table,
            "generation",
            in_their_order(trait, list(set(table["value"]))),
            lambda r: {r["value"]: with_margin(r["share"], r["ci_high"], r["ci_low"], ".2f")},
        )
        yield Section(f"{contents.entry.name}: share of each {trait}, ± its 95 % interval", found)


def trait_means(contents: Contents, options: Options) -> Iterator[Section]:
    name = contents.entry.name
    if traits := [trait for trait in _traits(contents, options) if trait in NUMERIC_TRAITS]:
        _, table = contents.read("trait_means", some_generations(contents))
        found = _blocks(
            contents,
            options,
            (row for row in table if row["trait"] in traits),
            "generation",
            traits,
            lambda row: {row["trait"]: with_margin(row["mean"], row["ci_high"], None, ".3f")},
        )
        yield Section(f"{name}: the agents' mean, ± its 95 % interval", found)
    elif options.view:
        yield Section(f"{name}: no inherited trait is a number", [])


def fixation(contents: Contents, options: Options) -> Iterator[Section]:
    if not (options.view or contents.can_fix):
        return
    _, table = contents.read("fixation")
    for trait in _traits(contents, options):
        rows = [row for row in table if row["trait"] == trait]
        title = f"{contents.entry.name}: fixation of each {trait}, with Wilson's 95 % interval"
        if not options.view and not any(row["fixed"] for row in rows):
            total = sum({row["cell_id"]: row["unfixed"] for row in rows}.values())
            yield Section(f"No {trait} has fixed: {total:,} of {total:,} lineages are mixed.", [])
            continue
        if not options.view and len({row["value"] for row in rows}) > _MOST_VALUES:
            won = {row["value"] for row in rows if row["fixed"]}
            rows = [row for row in rows if row["value"] in won]
            title += ". Values that never fixed are left out"
        if any(row["unfixed"] for row in rows):
            title += ". With lineages unfixed, it is a lower bound"
        yield Section(title, _blocks(contents, options, rows, "value", list(_FIXATION), _fixed))


def _traits(contents: Contents, options: Options) -> Sequence[str]:
    return contents.entry.spec.inherit or () if options.view else list(contents.traits)


def _blocks(
    contents: Contents,
    options: Options,
    rows: Iterable[Row],
    key: str,
    columns: Sequence[str],
    texts: Callable[[Row], Mapping[str, str]],
) -> list[Block]:
    within = ["strategy"] * ("strategy" in contents.swept) + [key]
    return by_cell(contents, options, rows, within, columns, texts, lambda row: row["lineages"])


def _fixed(row: Row) -> dict[str, str]:
    texts = (
        f"{row['fixed']:,}",
        f"{row['probability']:.3f}",
        f"{row['ci_low']:.3f} to {row['ci_high']:.3f}",
        f"{row['neutral']:.3g}" if row["neutral"] < 0.01 else f"{row['neutral']:.3f}",
        f"{row['unfixed']:,}",
        "" if row["generations"] is None else f"{row['generations']:.1f}",
    )
    return dict(zip(_FIXATION, texts, strict=True))
