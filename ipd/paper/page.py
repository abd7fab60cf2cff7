"""The report: one HTML file with the answer, figures, verdicts, tables and the SQL behind them."""

import base64
from collections import Counter
from importlib.metadata import version
from itertools import islice

from ipd import __version__
from ipd.analytics.views import VIEWS, definition
from ipd.display.templates import render
from ipd.display.text import counted
from ipd.figures.canvas import picture
from ipd.figures.gallery import charts, default_figures
from ipd.figures.sample import Sampling
from ipd.model.strategies import BUILT_IN
from ipd.paper import rerun, verdicts
from ipd.paper.answer import answer
from ipd.paper.claims import MARGIN
from ipd.paper.judgement import Claims, judgement, untestable
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

_TABLE_ROWS = 700
# The paper's conclusion, and the reversal that it rests on.
_HEADLINES = ("X1", "X7")


def report(reader: Reader, entry: Entry, sampling: Sampling) -> tuple[str, Claims]:
    """The page, and its verdicts."""
    drawn = charts(reader, entry, default_figures(reader, entry), sampling)
    judged = judgement(reader, entry)
    tested = [verdict for verdict in judged.verdicts if verdict.findings]
    page = render(
        "paper",
        "page.html",
        entry=entry,
        size=f"{counted(entry.finished, 'realization')} in {counted(entry.spec.cells, 'cell')}",
        answer=answer(reader, entry),
        judged=judged,
        tested=tested,
        headlines=[verdict for verdict in tested if verdict.claim.key in _HEADLINES],
        untestable=untestable(judged.verdicts),
        tally=Counter(verdict.verdict for verdict in judged.verdicts).most_common(),
        method={"alpha": verdicts.ALPHA, "margin": MARGIN, "negligible": verdicts.NEGLIGIBLE},
        rules=BUILT_IN,
        charts=[
            (
                c,
                list(islice(c.table, _TABLE_ROWS)),
                base64.b64encode(picture(c.figure, "png", 140)).decode(),
            )
            for c in drawn
        ],
        most_rows=_TABLE_ROWS,
        cell=_cell,
        run_command=rerun.run_command(entry.spec),
        report_command=rerun.report_command(entry, sampling),
        needs_file=rerun.needs_file(entry.spec),
        plugins=reader.rows(f"SELECT name, source FROM plugins WHERE experiment_id = {entry.id}"),
        versions={
            "ipd-db": __version__,
            **{name: version(name) for name in ("duckdb", "scipy", "matplotlib")},
        },
        views={name: definition(name) for name in VIEWS},
    )
    return page, Claims(judged)


def _cell(value: object) -> str:
    return (
        "–" if value is None else f"{round(value, 4):g}" if isinstance(value, float) else str(value)
    )
