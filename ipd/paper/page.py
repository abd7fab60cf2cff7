"""The report: one HTML file with the answer, figures, verdicts, tables and the SQL behind them."""

import base64
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.metadata import version
from itertools import islice
from typing import Any, NamedTuple

from ipd import __version__
from ipd.analytics.views import VIEWS, definition
from ipd.display.templates import render
from ipd.display.text import counted
from ipd.figures.canvas import Chart, picture
from ipd.figures.contents import Contents
from ipd.figures.gallery import charts, default_figures
from ipd.figures.sample import Sampling
from ipd.model.strategies import BUILT_IN
from ipd.paper import rerun, verdicts
from ipd.paper.answer import answer
from ipd.paper.claims import MARGIN
from ipd.paper.judgement import Claims, judgement, untestable
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.summaries.intervals import ALPHA

_TABLE_ROWS = 700
_DPI = 140
# The paper's conclusion, and the reversal that it rests on.
_QUESTIONS = {
    "X1": "Is forgetting defectors (FMD) the best in a mixed population, as the paper concludes?",
    "X7": "Does FMD lose to FMC when each is alone, and win when they are mixed?",
}


class _Shown(NamedTuple):
    chart: Chart
    rows: list[dict[str, Any]]
    image: str


def report(reader: Reader, entry: Entry, sampling: Sampling) -> tuple[str, Claims]:
    """The page, and its verdicts."""
    contents = Contents(reader, entry)
    drawn = charts(contents, default_figures(contents), sampling)
    # Matplotlib paints on one core, so the queries that are left run beside it.
    with closing(reader.fork()) as second, ThreadPoolExecutor(1) as pool:
        reading = pool.submit(lambda: (judgement(second, entry), answer(Contents(second, entry))))
        figures = list(map(_shown, drawn))
        judged, found = reading.result()
    tested = [verdict for verdict in judged.verdicts if verdict.findings]
    headlines = [
        (_QUESTIONS[verdict.claim.key], verdict)
        for verdict in tested
        if verdict.claim.key in _QUESTIONS and verdict.verdict != verdicts.TOO_FEW
    ]
    page = render(
        "paper",
        "page.html",
        entry=entry,
        size=f"{counted(entry.finished, 'realization')} in {counted(entry.spec.cells, 'cell')}",
        answer=found,
        judged=judged,
        tested=tested,
        # The paper's questions are not those of a sweep or an evolution.
        headlines=[] if entry.spec.generations or any(judged.cells) else headlines,
        untestable=untestable(judged.verdicts),
        tally=Counter(verdict.verdict for verdict in judged.verdicts).most_common(),
        method={"alpha": ALPHA, "margin": MARGIN, "negligible": verdicts.NEGLIGIBLE},
        rules=BUILT_IN,
        charts=figures,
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


def _shown(chart: Chart) -> _Shown:
    image = base64.b64encode(picture(chart.figure, "png", _DPI)).decode()
    return _Shown(chart, list(islice(chart.table, _TABLE_ROWS)), image)


def _cell(value: object) -> str:
    return (
        "–" if value is None else f"{round(value, 4):g}" if isinstance(value, float) else str(value)
    )
