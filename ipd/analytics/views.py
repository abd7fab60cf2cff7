"""The analytic SQL, a file a view. Each file opens with what its rows and columns mean."""

import re
from collections.abc import Iterable, Sequence
from graphlib import TopologicalSorter
from pathlib import Path

from ipd.analytics import declared, wide

_FOLDER = Path(__file__).parent
_FILES = {file.stem: file for file in sorted(_FOLDER.glob("from_*/*.sql"))}
_TEXTS = {
    name: declared.spelt_out(file.read_text(encoding="utf-8")) for name, file in _FILES.items()
}
_WORDS = {name: set(re.findall(r"\w+", re.sub("--.*", "", text))) for name, text in _TEXTS.items()}
_READS = {name: sorted(words & _TEXTS.keys() - {name}) for name, words in _WORDS.items()}
_SPELLS = re.compile(r"(?<=\n\), spells AS \(\n).*?(?=\n\), rules AS)", re.DOTALL)

# Each stands after those that it reads.
VIEWS = tuple(TopologicalSorter(_READS).static_order())
# The others read `agent_counts` and the small tables.
FROM_EVENTS = tuple(name for name in VIEWS if _FILES[name].parent.name == "from_events")
# These have a column for each of a store's parameters, whose names the query below gives.
WIDE = ("cell_settings", "realization_settings", "agent_traits")
# These have no row for an agent with a refusal rule of its own.
OF_SHUNNING = ("second_chances", "wrongly_shunned")
PARAMETERS = wide.PARAMETERS


def definition(name: str, parameters: Sequence[str] = ()) -> str:
    return wide.filled_in(name, _TEXTS[name], parameters) if name in WIDE else _TEXTS[name]


def create_statement(name: str, parameters: Sequence[str] = ()) -> str:
    return definition(name, parameters).replace("\nCREATE ", "\nCREATE OR REPLACE ", 1)


def needed_by(sql: str) -> list[str]:
    """The views that a query names, and those that they read, in the order of VIEWS."""
    needed, words = [], set(re.findall(r"\w+", sql.lower()))
    for name in reversed(VIEWS):
        if name in words:
            needed.append(name)
            words.update(_READS[name])
    return needed[::-1]


def body(name: str, parameters: Sequence[str] = ()) -> str:
    """A view's query, for use over other rows than the stored tables'."""
    return definition(name, parameters).partition(f"CREATE VIEW {name} AS\n")[2]


def with_spells_in_order(sql: str, name: str, pairs: str) -> str:
    """A view's SQL with the quicker way to the spells, if it has any, of the `pairs` filtered.

    That way depends on the order of rows, so the query must read the view once and alone.
    """
    where = f"{pairs} AND by_cooperator" if name == "second_chances" else pairs
    quick = (_FOLDER / "spells_in_order.sql").read_text(encoding="utf-8").format(filter=where)
    return _SPELLS.sub(lambda _: quick, sql)


def meanings(name: str) -> tuple[str, dict[str, str]]:
    """What a view's rows are, and what each column that it explains means."""
    text = definition(name)
    columns = re.findall(r"^-- (\w+): (.*)$", text, re.MULTILINE)
    return text.partition("\n")[0].removeprefix("-- "), (
        wide.meanings(name) if name in WIDE else {}
    ) | dict(columns)


def among(ids: Iterable[int], column: str = "realization_id") -> str:
    """A filter for some realizations. Its range lets DuckDB skip all other row groups."""
    chosen = sorted(set(map(int, ids)))
    within = f"{column} BETWEEN {chosen[0]} AND {chosen[-1]}"
    if len(chosen) == chosen[-1] - chosen[0] + 1:
        return within
    return f"{within} AND {column} IN ({', '.join(map(str, chosen))})"


def count_events(ids: Iterable[int], until: int | None = None) -> str:
    """The query that gives these realizations' `agent_counts`, up to a round or to the end."""
    realizations = among(ids)
    rounds = "" if until is None else f" AND round <= {until:d}"
    text = (_FOLDER / "count_events.sql").read_text(encoding="utf-8")
    return text.format(filter=realizations + rounds, realizations=realizations)
