"""An experiment's results as people read them, in a terminal or a notebook."""

import html
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.analytics import queries
from ipd.analytics.views import among
from ipd.api.caveats import warn_of_gaps, warn_of_no_ratio
from ipd.display.pivot import Block, Row, blocks
from ipd.display.table import Table
from ipd.display.text import counted, printable
from ipd.errors import InputError, option, unknown
from ipd.experiment.cells import describe, varying
from ipd.figures.scope import NUMERIC_TRAITS, Scope, in_their_order, worth_naming

_OF_LINEAGES = ("trait_shares", "trait_means", "fixation")
# The generations shown of each cell, while that makes no more rows than this.
_GENERATIONS, _ROWS = 6, 60
_MOST_VALUES = 10
_NOTEBOOK_ROWS = 60


class Section(NamedTuple):
    title: str
    blocks: list[Block]


def read_view(view: object, evolves: bool) -> str:
    if view not in queries.SUMMARIES:
        raise unknown("view", str(view), queries.SUMMARIES)
    if view in _OF_LINEAGES and not evolves:
        raise InputError(f"Only an evolution has {view}. This experiment is none.")
    return str(view)


class Overview:
    """The tables that suit an experiment, or those of one view, and a footer on what is fixed."""

    def __init__(
        self,
        scope: Scope,
        view: str | None = None,
        *,
        defectors: bool = False,
        advantage: bool = False,
        width: int = 100,
    ) -> None:
        self._scope, self._width, self._name = scope, width, scope.entry.name
        self._varying = varying(scope.cells)
        self._asked = view and read_view(view, scope.evolves)
        views = [view] if view else list(_OF_LINEAGES if scope.traits else ())
        rescored = scope.entry.payoffs != scope.entry.spec.payoffs
        if not view and (not views or defectors or advantage or rescored):
            views.append("play_ratios" if scope.plays and not defectors else "payoff_ratios")
        if defectors and "payoff_ratios" not in views:
            raise InputError(f"{option('defectors')} is only for the view payoff_ratios.")
        makers: dict[str, Callable[[], Iterable[Section]]] = {
            "payoff_ratios": lambda: [self._payoffs(defectors, advantage)],
            "play_ratios": lambda: [self._plays(advantage)],
            "trait_shares": self._shares,
            "trait_means": self._means,
            "fixation": self._fixation,
        }
        if not scope.cells:
            self.sections, self.footer = [Section(f"{self._name}: no results yet", [])], []
            return
        self.sections = [section for name in views for section in makers[name]()]
        fixed = [
            c for c in worth_naming(scope.cells[0]) if c not in ("environment", *self._varying)
        ]
        self.footer = [
            f"Settings: {describe(scope.cells[0], fixed)}.",
            scope.payoffs_note(births_only=set(views) <= set(_OF_LINEAGES)),
        ][not fixed :]

    def _read(self, view: str, trait: str | None = None) -> Table:
        scope, condition = self._scope, ""
        if scope.evolves and view != "fixation":
            last = max(scope.last.values())
            lines = len(scope.cells) * (len(scope.plays) if view == "play_ratios" else 1)
            steps = min(_GENERATIONS, _ROWS // max(lines, 1)) - 1
            chosen = {last, *([1] if steps > 0 else [])}
            chosen |= {max(round(last * i / steps), 1) for i in range(1, steps)}
            # A cell that has not come as far shows its latest.
            condition = (
                f" AND generation <= {last} QUALIFY ({among(chosen, 'generation')}) "
                "OR generation = max(generation) OVER (PARTITION BY cell_id)"
            )
        condition = (f" AND {queries.listed('trait', [trait])}" if trait else "") + condition
        return Table(scope.reader.arrow(queries.summary(scope.entry.id, view, condition)))

    def _blocks(
        self,
        rows: Iterable[Row],
        within: Sequence[str],
        columns: Sequence[str],
        cells: Callable[[Row], Mapping[str, str]],
        count: Callable[[Row], int],
    ) -> list[Block]:
        """`within` has the keys after the cell's own."""
        apart = ("environment", "strategy", "mu")
        keys = [c for c in self._varying if c not in apart] + ["mu"] * ("mu" in self._varying)
        keys = ["environment", *([*keys, *within] or ["mu"])]
        noun = "lineage" if self._scope.evolves else "realization"

        def heading(own: Sequence[Row], outside: Sequence[str]) -> str:
            low, high = min(map(count, own)), max(map(count, own))
            amount = f"{low} to " * (low < high) + counted(high, noun)
            each = "at each mu" if keys[len(outside) :] == ["mu"] else "in each row"
            return f"{describe(own[0], outside)}, {amount} {each}"

        titles = {key: "N" if key == "n_agents" else key for key in keys}
        return list(blocks(rows, titles, columns, cells, heading, self._width))

    def _by_strategy(
        self, table: Table, within: list[str], measure: str, band: str, count: Callable[[Row], int]
    ) -> list[Block]:
        present = set(table["strategy"])
        names = [name for name in self._scope.entry.spec.strategies if name in present]
        form = _form(table[measure], signed="advantage" in measure)
        within = ["generation"] * self._scope.evolves + within

        def cells(row: Row) -> dict[str, str]:
            return {row["strategy"]: _estimate(row[measure], row[f"{band}_high"], None, form)}

        return self._blocks(table, within, names, cells, count)

    def _payoffs(self, defectors: bool, advantage: bool) -> Section:
        table = self._read("payoff_ratios")
        warn_of_gaps(table, self._name)
        prefix = "defector_" * defectors
        who = "defectors (rho <= 0.5)" if defectors else "cooperators (rho > 0.5)"
        if advantage or any(table["undefined"]):
            what, measure, band = "advantage", f"{prefix}advantage", f"{prefix}advantage_ci"
        else:
            what, measure, band = "payoff ratio phi", f"{prefix}phi", f"{prefix}ci"
        found = self._by_strategy(
            table, [], measure, band, lambda row: row["realizations"] + row["undefined"]
        )
        return Section(f"{self._name}: {what} of {who}, ± its 95 % interval", found)

    def _plays(self, advantage: bool) -> Section:
        if self._scope.undefined:
            warn_of_no_ratio(f"some realizations of {self._name!r}")
        if advantage or self._scope.undefined:
            what, measure, band = "advantage", "advantage", "advantage_ci"
        else:
            what, measure, band = "payoff ratio", "payoff_ratio", "ci"
        table = self._read("play_ratios")
        found = self._by_strategy(table, ["play"], measure, band, lambda row: row["realizations"])
        return Section(f"{self._name}: {what} by play and strategy, ± its 95 % interval", found)

    def _of_lineages(
        self,
        rows: Iterable[Row],
        key: str,
        columns: Sequence[str],
        cells: Callable[[Row], Mapping[str, str]],
    ) -> list[Block]:
        within = ["strategy"] * ("strategy" in self._varying) + [key]
        return self._blocks(rows, within, columns, cells, lambda row: row["lineages"])

    def _traits(self) -> Sequence[str]:
        return self._scope.entry.spec.inherit or () if self._asked else list(self._scope.traits)

    def _shares(self) -> Iterator[Section]:
        for trait in self._traits():
            if trait in NUMERIC_TRAITS and not self._asked:
                continue
            table = self._read("trait_shares", trait)
            found = self._of_lineages(
                ({**row, "held": row["share"], "share": row["row_share"]} for row in table),
                "generation",
                in_their_order(trait, list(set(table["value"]))),
                lambda r: {r["value"]: _estimate(r["held"], r["ci_high"], r["ci_low"], ".2f")},
            )
            yield Section(f"{self._name}: share of each {trait}, ± its 95 % interval", found)

    def _means(self) -> Iterator[Section]:
        if traits := [trait for trait in self._traits() if trait in NUMERIC_TRAITS]:
            found = self._of_lineages(
                (row for row in self._read("trait_means") if row["trait"] in traits),
                "generation",
                traits,
                lambda row: {row["trait"]: _estimate(row["mean"], row["ci_high"], None, ".3f")},
            )
            yield Section(f"{self._name}: the agents' mean, ± its 95 % interval", found)
        elif self._asked:
            yield Section(f"{self._name}: no inherited trait is a number", [])

    def _fixation(self) -> Iterator[Section]:
        if not (self._asked or self._scope.can_fix):
            return
        table = self._read("fixation")
        for trait in self._traits():
            rows = [row for row in table if row["trait"] == trait]
            title = f"{self._name}: fixation of each {trait}, with Wilson's 95 % interval"
            if not self._asked and not any(row["fixed"] for row in rows):
                total = sum({row["cell_id"]: row["unfixed"] for row in rows}.values())
                yield Section(
                    f"No {trait} has fixed: {total:,} of {total:,} lineages are mixed.", []
                )
                continue
            if not self._asked and len({row["value"] for row in rows}) > _MOST_VALUES:
                won = {row["value"] for row in rows if row["fixed"]}
                rows = [row for row in rows if row["value"] in won]
                title += ". Values that never fixed are left out"
            if any(row["unfixed"] for row in rows):
                title += ". With lineages unfixed, it is a lower bound"
            yield Section(title, self._of_lineages(rows, "value", list(_FIXATION), _fixed))

    def html(self) -> str:
        """Its first rows, for a notebook."""
        parts, room = [], _NOTEBOOK_ROWS
        for section in self.sections:
            parts.append(_tag("p", section.title, "b"))
            left = sum(len(block.rows) for block in section.blocks) - room
            for block in section.blocks:
                if shown := block.rows[: max(room, 0)]:
                    lines = [("th", block.columns), *(("td", row) for row in shown)]
                    body = ("".join(_tag(tag, text) for text in row) for tag, row in lines)
                    table = "".join(f"<tr>{line}</tr>" for line in body)
                    parts.append(f"{_tag('p', block.heading)}<table>{table}</table>")
                room -= len(block.rows)
            if left > 0:
                parts.append(_tag("p", f"And {counted(left, 'more row')}: see summary()."))
            room = _NOTEBOOK_ROWS
        return "".join([*parts, _tag("p", " ".join([*self.footer, self._state()]))])

    def _state(self) -> str:
        entry = self._scope.entry
        if entry.finished < entry.planned:
            return f"Unfinished: {entry.finished:,} of {entry.planned:,} realizations."
        return f"{counted(entry.finished, 'realization')}."


def _tag(name: str, text: str, inner: str = "") -> str:
    """A notebook would typeset what stands between dollar signs."""
    safe = html.escape(printable(text)).replace("$", "<span>$</span>")
    return f"<{name}>{f'<{inner}>{safe}</{inner}>' if inner else safe}</{name}>"


_FIXATION = ("fixed", "probability", "interval", "neutral", "unfixed", "mean generation")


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


def _form(values: Iterable[float | None], signed: bool) -> str:
    """Three decimals, unless the payoffs are on a scale that they would hide."""
    largest = max((abs(value) for value in values if value is not None), default=0)
    return "+" * signed + (".2e" if signed and largest and not 0.01 <= largest < 1e4 else ".3f")


def _estimate(value: Any, high: float | None, low: float | None, form: str) -> str:
    """An interval that is cut off at one end gives its margin at the other.

    One that is cut off at both has none to give.
    """
    if value is None:
        return "NULL"
    if high is None:
        return format(value, form)
    if (low, high) == (0, 1):
        return f"{value:{form}} [0,1]"
    margin = max(high - value, 0 if low is None else value - low)
    return f"{value:{form}}±{margin:{form.lstrip('+')}}"
