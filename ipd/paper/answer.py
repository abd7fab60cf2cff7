"""What a report leads with: who did best, or what an evolution came to.

It describes means, cell by cell. The verdicts are the only tests.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.display.table import Table
from ipd.display.text import counted
from ipd.experiment.cells import Cell, describe, varying
from ipd.model.perception import is_cooperator
from ipd.store.reading import catalog
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

_NAMED = 4
Row = Mapping[str, Any]


class Answer(NamedTuple):
    sentences: Sequence[str]
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str
    sql: str


def answer(reader: Reader, entry: Entry) -> Answer:
    cells = {cell["id"]: cell for cell in catalog.cells(reader, entry)}
    return (_evolution if entry.spec.generations else _leaders)(reader, entry, cells)


def _leaders(reader: Reader, entry: Entry, cells: Mapping[int, Cell]) -> Answer:
    """Homogeneous cells that differ only in their strategy are set against each other."""
    if entry.spec.population:
        who, phi, view = "kind of agent", "payoff_ratio", "play_ratios"
        name = "play || ' with ' || strategy"
    else:
        who, phi, view, name = "strategy", "phi", "payoff_ratios", "strategy"
    group = "" if entry.spec.population or any(map(is_cooperator, entry.spec.rho)) else "defector_"
    sql = (
        f"SELECT cell_id, {name} AS value,\n"
        f"    {group}{phi} AS phi, {group}ci_low AS phi_low, {group}ci_high AS phi_high,\n"
        f"    {group}advantage AS advantage, {group}advantage_ci_low AS advantage_low,\n"
        f"    {group}advantage_ci_high AS advantage_high\n"
        f"FROM {view} WHERE experiment_id = {entry.id} ORDER BY cell_id, value"
    )
    found = list(Table(reader.arrow(sql)))
    undefined = reader.rows(
        "FROM realizations JOIN realization_stats ON realization_id = id\n"
        f"WHERE experiment_id = {entry.id} AND mean_payoff <= 0 LIMIT 1"
    )
    measure = "advantage" if undefined else "phi"
    columns = [c for c in varying(list(cells.values())) if c != "strategy"] or ["mu"]
    cases = {id_: (cell["environment"], describe(cell, columns)) for id_, cell in cells.items()}
    contests = _by(found, lambda row: cases[row["cell_id"]])
    rows, wins = [], defaultdict[str, Counter[str]](Counter)
    for (environment, where), entrants in contests.items():
        first, *rest = sorted(entrants, key=lambda row: -row[measure])
        shown = [f"{row['value']}: {_estimate(row, measure)}" for row in (first, *rest[:1])]
        rows.append([where, *shown, "–"][:3])
        if rest:
            wins[environment][_winner(first, rest[0], measure)] += 1
    whose = "" if entry.spec.population else f" of {'defectors' if group else 'cooperators'}"
    sentences = [
        ("The" if environment == "custom" else f"In {environment} runs, the")
        + f" {who} with the highest mean {measure}{whose} is "
        f"{_tally(count, 'case')}."
        for environment, count in wins.items()
    ] or [f"There is only one {who}, so none can lead."]
    if undefined:
        sentences.append(
            "Phi is undefined where the mean payoff is not positive, and advantage is not."
        )
    caption = (
        f"The two highest means of {measure}{whose} in each case, with 95 % intervals. "
        "A lead within the intervals may be chance."
    )
    return Answer(sentences, ("case", "highest", "next"), rows, caption, sql)


def _evolution(reader: Reader, entry: Entry, cells: Mapping[int, Cell]) -> Answer:
    mine = f"WHERE experiment_id = {entry.id}"
    last = "max(generation) OVER (PARTITION BY cell_id)"
    queries = [
        "SELECT cell_id, trait, generation, lineages, value, share,\n"
        "    ci_low AS share_low, ci_high AS share_high\n"
        f"FROM trait_shares {mine} AND trait IN ('strategy', 'play')\n"
        f"QUALIFY generation = {last} ORDER BY cell_id, trait, share DESC, value",
        "SELECT cell_id, trait, generation, lineages, mean,\n"
        "    ci_low AS mean_low, ci_high AS mean_high\n"
        f"FROM trait_means {mine}\n"
        f"QUALIFY generation IN (1, {last}) ORDER BY cell_id, trait, generation",
        "SELECT cell_id, trait, lineages, value, fixed, unfixed\n"
        f"FROM fixation {mine} ORDER BY cell_id, trait, fixed DESC, value",
    ]
    shares, means, fixation = (
        _by(Table(reader.arrow(sql)), lambda row: (row["cell_id"], row["trait"])) for sql in queries
    )
    columns = varying(list(cells.values())) or ["mu"]
    sentences, rows = [], []
    for trait in entry.spec.inherit or ():
        words, wins, ends = trait.replace("_", " "), Counter[str](), []
        for cell_id, cell in cells.items():
            where, key = describe(cell, columns), (cell_id, trait)
            if key in shares:
                end, *rest = shares[key]
                wins[_winner(end, rest[0], "share") if rest else end["value"]] += 1
                outcome = f"{end['value']}, share {_estimate(end, 'share')}"
            elif key in means:
                start, end = means[key][0], means[key][-1]
                ends.append((where, start["mean"], end["mean"]))
                outcome = f"mean {_estimate(end, 'mean')}, from {start['mean']:.3f}"
            else:
                continue
            rows.append([where, words, str(end["generation"]), outcome, _fixed(fixation[key])])
        if wins:
            sentences.append(
                f"The {words} with the largest mean share at the end is {_tally(wins, 'cell')}."
            )
        if ends:
            sentences.append(_drift(words, ends))
    caption = (
        "Means over lineages, with 95 % intervals. A lineage is fixed once all its agents share a "
        "value"
        + (
            ", though mutation can undo that."
            if any(c["mutation"] for c in cells.values())
            else "."
        )
    )
    heads = ("cell", "trait", "generation", "outcome", "lineages fixed")
    return Answer(sentences, heads, rows, caption, ";\n\n".join(queries))


def _drift(trait: str, ends: Sequence[tuple[str, float, float]]) -> str:
    if len(ends) <= _NAMED:
        moves = (f"from {start:.2f} to {end:.2f} at {where}" for where, start, end in ends)
        return f"Mean {trait} goes {'; '.join(moves)}."
    low, high = (pick(ends, key=lambda item: item[2]) for pick in (min, max))
    return f"Mean {trait} ends between {low[2]:.2f} ({low[0]}) and {high[2]:.2f} ({high[0]})."


def _fixed(values: Sequence[Row]) -> str:
    won = [f"{row['fixed']:,} on {row['value']}" for row in values if row["fixed"]]
    if others := sum(row["fixed"] for row in values[_NAMED:]):
        won[_NAMED:] = [f"{others:,} on others"]
    unfixed = f"{values[0]['unfixed']:,} of {values[0]['lineages']:,} not fixed"
    return "; ".join(filter(None, (", ".join(won), unfixed)))


def _by(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _winner(first: Row, second: Row, measure: str) -> str:
    if abs(first[measure] - second[measure]) < 1e-12:
        return "a tie"
    return str(first["value"])


def _tally(wins: Counter[str], noun: str) -> str:
    (name, most), *rest = wins.most_common()
    if wins.total() == 1:
        return name
    parts = [f"{name} in {most:,} of {counted(wins.total(), noun)}"]
    parts += [f"{other} in {count:,}" for other, count in rest[: _NAMED - 1]]
    if others := sum(count for _, count in rest[_NAMED - 1 :]):
        parts.append(f"others in {others:,}")
    return ", ".join(parts)


def _estimate(row: Row, measure: str) -> str:
    low, high = row[f"{measure}_low"], row[f"{measure}_high"]
    return f"{row[measure]:.3f}" + ("" if low is None else f" [{low:.3f}, {high:.3f}]")
