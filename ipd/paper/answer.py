"""What a report leads with: who did best, or what an evolution came to.

It describes means, cell by cell. The verdicts are the only tests.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ipd.display.table import Table
from ipd.display.text import counted
from ipd.experiment.cells import describe, varying
from ipd.figures.contents import Contents
from ipd.model.perception import is_cooperator

# The most names, or cells, that one sentence lists.
_NAMED = 4
Row = Mapping[str, Any]
# Rows with a `value` and a measure, from the highest down.
Ranking = Sequence[Row]


class Answer(NamedTuple):
    sentences: Sequence[str]
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str
    sql: str


def answer(contents: Contents) -> Answer:
    return _evolution(contents) if contents.evolves else _leaders(contents)


def _leaders(contents: Contents) -> Answer:
    """Homogeneous cells that differ only in their strategy are set against each other."""
    spec, measure = contents.entry.spec, "advantage" if contents.undefined else "phi"
    if spec.population:
        who, view, name = "kind of agent", "play_ratios", "play || ' with ' || strategy"
        group, whose, phi = "", "", "payoff_ratio"
    else:
        who, view, name, phi = "strategy", "payoff_ratios", "strategy", "phi"
        group = "" if any(map(is_cooperator, spec.rho)) else "defector_"
        whose = " of defectors" if group else " of cooperators"
    mean = group + (phi if measure == "phi" else measure)
    ends = group if measure == "phi" else f"{mean}_"
    sql = (
        f"SELECT cell_id, {name} AS value,\n"
        f"    {mean} AS mean, {ends}ci_low AS low, {ends}ci_high AS high\n"
        f"FROM {view} WHERE experiment_id = {contents.entry.id}\n"
        "QUALIFY row_number() OVER (PARTITION BY cell_id ORDER BY mean DESC, value) <= 2\n"
        "ORDER BY mean DESC, value"
    )
    columns = [column for column in varying(contents.cells) if column != "strategy"] or ["mu"]
    cases = {cell["id"]: (cell["environment"], describe(cell, columns)) for cell in contents.cells}
    rankings = _by(Table(contents.reader.arrow(sql)), lambda row: cases[row["cell_id"]])
    rows, contests = [], defaultdict(list)
    for environment, where in dict.fromkeys(cases.values()):
        ranking = rankings[environment, where]
        rows.append([where, *(f"{r['value']}: {_estimate(r)}" for r in ranking[:2]), "–"][:3])
        if ranking[1:]:
            contests[environment].append(ranking)
    sentences = [
        ("The" if environment == "custom" else f"In {environment} runs, the")
        + f" {who} with the highest mean {measure}{whose} is {_tally(found, 'case')}"
        for environment, found in contests.items()
    ] or [f"There is only one {who}, so none can lead."]
    if contents.undefined:
        sentences.append("Phi is undefined here, where the mean payoff is not always positive.")
    caption = f"The two highest means of {measure}{whose} in each case, with 95 % intervals."
    return Answer(sentences, ("case", "highest", "next"), rows, caption, sql)


def _evolution(contents: Contents) -> Answer:
    mine = f"WHERE experiment_id = {contents.entry.id}"
    last = "max(generation) OVER (PARTITION BY cell_id)"
    queries = [
        "SELECT cell_id, trait, generation, value, share AS mean, ci_low AS low, ci_high AS high\n"
        f"FROM trait_shares {mine} AND trait IN ('strategy', 'play')\n"
        f"QUALIFY generation = {last} ORDER BY cell_id, trait, share DESC, value",
        "SELECT cell_id, trait, generation, mean, ci_low AS low, ci_high AS high\n"
        f"FROM trait_means {mine}\n"
        f"QUALIFY generation IN (1, {last}) ORDER BY cell_id, trait, generation",
        "SELECT cell_id, trait, lineages, value, fixed, unfixed\n"
        f"FROM fixation {mine} ORDER BY cell_id, trait, fixed DESC, value",
    ]
    shares, means, fixation = (
        _by(Table(contents.reader.arrow(sql)), lambda row: (row["cell_id"], row["trait"]))
        for sql in queries
    )
    columns = varying(contents.cells) or ["mu"]
    sentences, rows = [], []
    for trait in contents.traits:
        words = trait.replace("_", " ")
        # Where all agents start alike, as in a homogeneous cell, no value can be said to win.
        mixed = (cell for cell in contents.cells if fixation[cell["id"], trait][1:])
        cells = {describe(cell, columns): (cell["id"], trait) for cell in mixed}
        for where, key in cells.items():
            if key in shares:
                end = shares[key][0]
                outcome = f"{end['value']}, share {_estimate(end)}"
            else:
                end = means[key][-1]
                outcome = f"mean {_estimate(end)}, from {means[key][0]['mean']:.3f}"
            rows.append([where, words, str(end["generation"]), outcome, _fixed(fixation[key])])
        if rankings := [shares[key] for key in cells.values() if key in shares]:
            sentences.append(
                f"The {words} with the largest mean share at the end is {_tally(rankings, 'cell')}"
            )
        else:
            sentences.append(_drift(words, {where: means[key] for where, key in cells.items()}))
        if not any(cell["mutation"] for cell in contents.cells):
            sentences.append(_unfixed(words, [fixation[key][0] for key in cells.values()]))
    caption = (
        "Means over lineages, with 95 % intervals. A lineage is fixed once all its agents share "
        "a value, even if a mutation later undoes that."
    )
    heads = ("cell", "trait", "generation", "outcome", "lineages fixed")
    sentences = sentences or [
        "All agents start with the same inherited traits, so nothing evolves."
    ]
    return Answer(sentences, heads, rows, caption, ";\n\n".join(queries))


def _drift(trait: str, cells: Mapping[str, Sequence[Row]]) -> str:
    """Each cell has its first and its last generation."""
    ends = [(rows[-1]["mean"], rows[0]["mean"], where) for where, rows in cells.items()]
    if len(ends) <= _NAMED:
        moves = (f"from {start:.2f} to {end:.2f} at {where}" for end, start, where in ends)
        return f"Mean {trait} goes {'; '.join(moves)}."
    low, high = (f"{end:.2f} ({where})" for end, _, where in (min(ends), max(ends)))
    return f"Mean {trait} ends between {low} and {high}."


def _unfixed(trait: str, cells: Sequence[Row]) -> str:
    if not (unfixed := sum(cell["unfixed"] for cell in cells)):
        return f"Every lineage has fixed its {trait}."
    lineages = counted(sum(cell["lineages"] for cell in cells), "lineage")
    return f"The {trait} is not yet fixed in {unfixed:,} of {lineages}."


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


def _tally(rankings: Sequence[Ranking], noun: str) -> str:
    """Who comes first how often, and how often that is in doubt."""
    wins, doubts = Counter[str](), 0
    for first, *rest in rankings:
        tied = any(first["mean"] - row["mean"] < 1e-12 for row in rest)
        wins["a tie" if tied else first["value"]] += 1
        doubts += any(
            None in (first["low"], row["high"]) or first["low"] <= row["high"] for row in rest[:1]
        )
    (name, most), *others = wins.most_common()
    parts = [name + f" in {most:,} of {counted(wins.total(), noun)}" * (wins.total() > 1)]
    parts += [f"{other} in {count:,}" for other, count in others[: _NAMED - 1]]
    if more := sum(count for _, count in others[_NAMED - 1 :]):
        parts.append(f"others in {more:,}")
    where = f"In {counted(doubts, noun)} the" if wins.total() > 1 else "The"
    doubt = f" {where} lead is not clear of the 95 % intervals, and may be chance."
    return f"{', '.join(parts)}.{doubt * bool(doubts)}"


def _estimate(row: Row) -> str:
    interval = "" if row["low"] is None else f" [{row['low']:.3f}, {row['high']:.3f}]"
    return f"{row['mean']:.3f}{interval}"
