"""An experiment's verdicts, with all that a reader must know before them."""

import html
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ipd.display.table import Table, table_of
from ipd.display.text import counted, printable
from ipd.experiment.cells import describe
from ipd.experiment.settings import CELL_SETTINGS
from ipd.experiment.spec_text import text_of
from ipd.paper.claims import CLAIMS
from ipd.paper.departures import Departure, departures, heading, spoken
from ipd.paper.samples import Evidence, nearest, read_evidence
from ipd.paper.testable import other_setting, paper_spec
from ipd.paper.verdicts import NOT_TESTABLE, Finding, Verdict, judge
from ipd.store.reading import catalog
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.summaries.caveats import scoring


class Judgement(NamedTuple):
    basis: Sequence[str]
    """Sentences that say what was judged."""
    heading: str
    departures: Sequence[Departure]
    verdicts: Sequence[Verdict]
    cells: Sequence[str]
    """For each verdict, the swept settings' values in the cells that it rests on."""
    sql: str

    def preface(self) -> str:
        return "\n".join([self.heading, *(f"  {item}" for item in self.departures), *self.basis])


def judgement(reader: Reader, entry: Entry) -> Judgement:
    scored = scoring(reader, entry)
    spec, cells = entry.spec, catalog.cells(reader, entry)
    main = read_evidence(reader, spec, cells, nearest(cells, paper_spec("paper")))
    evidence = {"paper": main}
    for claim in CLAIMS:
        if claim.preset not in evidence:
            # A sweep over N may hold a side experiment too.
            chosen = nearest(cells, paper_spec(claim.preset))
            own = chosen != main.chosen and not other_setting(claim, main._replace(chosen=chosen))
            evidence[claim.preset] = read_evidence(reader, spec, cells, chosen) if own else main
    verdicts = judge(evidence)
    where = [_chosen(evidence[verdict.claim.preset]) for verdict in verdicts]
    return Judgement(
        [*_basis(entry, main, verdicts, where), scored],
        heading(main, entry.payoffs),
        departures(main, entry.payoffs),
        verdicts,
        where,
        ";\n\n".join(dict.fromkeys(found.sql for found in evidence.values())),
    )


def _chosen(evidence: Evidence) -> str:
    return describe(evidence.chosen, evidence.chosen)


def _basis(
    entry: Entry, main: Evidence, verdicts: Sequence[Verdict], where: Sequence[str]
) -> Iterator[str]:
    if main.chosen:
        keys = (CELL_SETTINGS[column] for column in main.chosen)
        swept = (f"{spoken(key)} ({text_of(key, getattr(entry.spec, key))})" for key in keys)
        yield f"It sweeps {', '.join(swept)}."
        yield f"Only the cells nearest to the paper's are judged: {_chosen(main)}."
    for verdict, cells in zip(verdicts, where, strict=True):
        if verdict.findings and cells != _chosen(main):
            yield f"{verdict.claim.key} is judged on those nearest to its side experiment: {cells}."
    tested = any(verdict.findings for verdict in verdicts)
    if entry.spec.generations and tested:
        yield "Nothing evolves in the paper, so the claims are judged on generation 1 alone."
    if main.undefined and tested:
        yield (
            f"Phi is undefined in {counted(main.undefined, 'realization')}, where the mean payoff "
            "is not positive. The verdicts on phi rest on the others alone."
        )


class Claims(Table):
    """Each claim, with the effect and the interval of the contrast that does worst for it.

    It shows every row, and its `note` stands above them.
    """

    def __init__(self, found: Judgement) -> None:
        columns = ("claim", "statement", "verdict", "detail", *Finding._fields[:5], "cells")
        rows = (
            (*v.claim[:2], v.verdict, v.detail, *(v.weakest or [None] * 5)[:5], cells or None)
            for v, cells in zip(found.verdicts, found.cells, strict=True)
        )
        super().__init__(table_of(columns, rows).to_arrow(), found.preface())
        self._verdicts = found.verdicts

    def __repr__(self) -> str:
        lines = [self.note or "", ""]
        for verdict in self._verdicts:
            if weakest := verdict.weakest:
                lines.append(f"{verdict.claim.key:<4}{verdict.claim.statement}")
                lines.append(f"    [{verdict.verdict}]  {verdict.detail}")
                if weakest.ci_low is not None:
                    lines.append(f"    Weakest, {weakest}")
        if untested := untestable(self._verdicts):
            lines.append(f"{NOT_TESTABLE.capitalize()}:")
            lines += [f"  {', '.join(keys)}: {reason}" for reason, keys in untested.items()]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        def row(tag: str, *texts: object) -> str:
            cells = (
                f'<{tag} style="text-align: left">{html.escape(str(t))}</{tag}>' for t in texts
            )
            return f"<tr>{''.join(cells)}</tr>"

        rows = (
            row("td", *v.claim[:2], v.verdict, v.detail, v.weakest or "") for v in self._verdicts
        )
        head = row("th", "claim", "statement", "verdict", "detail", "weakest")
        note = f'<p style="white-space: pre-wrap">{html.escape(self.note or "")}</p>'
        return f"{note}<table>{head}{''.join(rows)}</table>"


def untestable(verdicts: Sequence[Verdict]) -> dict[str, list[str]]:
    """The keys of the claims that could not be tested, by what they need."""
    keys: dict[str, list[str]] = {}
    for verdict in verdicts:
        if not verdict.findings:
            keys.setdefault(verdict.detail, []).append(verdict.claim.key)
    return keys
