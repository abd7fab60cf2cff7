"""The report: one HTML file with verdicts, figures, tables and the SQL behind them."""

import base64
import shlex
from collections import Counter
from importlib.metadata import version

from ipd import __version__
from ipd.analytics import queries
from ipd.analytics.views import VIEWS, definition
from ipd.display.templates import render
from ipd.experiment.spec import Spec
from ipd.figures.canvas import picture
from ipd.figures.gallery import FIGURES, charts
from ipd.figures.sample import Sampling
from ipd.model.numbers import show_grid
from ipd.model.strategies import BUILT_IN
from ipd.paper import verdicts
from ipd.paper.claims import MARGIN
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

_TABLE_ROWS = 700


def report(reader: Reader, entry: Entry, sampling: Sampling) -> str:
    drawn = charts(reader, entry, FIGURES, sampling)
    judged = verdicts.judge(entry.spec, verdicts.read_data(reader, entry))
    return render(
        "paper",
        "page.html",
        entry=entry,
        command=command(entry.spec),
        versions={
            "ipd-db": __version__,
            **{name: version(name) for name in ("duckdb", "scipy", "matplotlib")},
        },
        plugins=reader.rows(f"SELECT name, source FROM plugins WHERE experiment_id = {entry.id}"),
        rules=BUILT_IN,
        judged=judged,
        tally=Counter(verdict.verdict for verdict in judged).most_common(),
        method={"alpha": verdicts.ALPHA, "margin": MARGIN, "negligible": verdicts.NEGLIGIBLE},
        claims_sql=";\n\n".join(queries.samples(entry.id)),
        charts=[(c, base64.b64encode(picture(c.figure, "png", 140)).decode()) for c in drawn],
        views={name: definition(name) for name in VIEWS},
        most_rows=_TABLE_ROWS,
        cell=_cell,
    )


def _cell(value: object) -> str:
    return (
        "–" if value is None else f"{round(value, 4):g}" if isinstance(value, float) else str(value)
    )


def command(spec: Spec) -> str:
    """The command that gives these logs again."""
    words = ["ipd-db", "simulate"]
    if spec.population or spec.plugin_hashes:
        words += ["spec.toml", *(["--plugin", "FILE.py"] if spec.plugin_hashes else [])]
    else:
        for key, value in spec.settings().items():
            if key in ("mu", "rho"):
                value = show_grid(value)
            text = (
                spec.payoffs
                if key == "payoffs"
                else ",".join(value)
                if isinstance(value, tuple)
                else value
            )
            words += [f"--{key}", str(text)]
    return shlex.join(words)
