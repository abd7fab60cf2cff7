"""The two sides of a comparison: the cells chosen of each experiment, and which face each other."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ipd.errors import InputError, option, unknown, worded
from ipd.experiment.cells import COLUMNS, Cell, describe, each
from ipd.experiment.settings import CELL_SETTINGS, SETTINGS
from ipd.experiment.spec_text import text_of
from ipd.model.numbers import show
from ipd.store.reading import catalog
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.summaries.caveats import scoring
from ipd.summaries.intervals import ByReplicate

# The setting behind each column that can be chosen.
_KEYS = {"environment": "environment"} | {
    column: key for column, key in CELL_SETTINGS.items() if not SETTINGS[key].evolution
}
_BY_PLAY = """
    WITH kinds AS (
        SELECT realization_id, strategy, play_label(a) AS play, count(*) AS agents,
            avg(payoff_ratio::DECIMAL(38, 18)) AS phi,
            sum(payoff_per_meeting::DECIMAL(38, 20)) AS paid
        FROM agent_stats a
        WHERE realization_id IN (SELECT id FROM realizations WHERE experiment_id = {0})
        GROUP BY realization_id, strategy, play_label(a)
    )
    SELECT cell_id, k.strategy, play, replicate, phi,
        paid / agents - sum(paid) OVER whole / sum(agents) OVER whole
    FROM kinds k JOIN realizations r ON r.id = realization_id
    WINDOW whole AS (PARTITION BY realization_id)
"""
_OF_COOPERATORS = """
    SELECT cell_id, strategy, NULL, replicate, phi, advantage
    FROM realization_ratios WHERE experiment_id = {0} AND advantage IS NOT NULL
"""


class Samples(NamedTuple):
    phi: ByReplicate
    advantage: ByReplicate


class Side(NamedTuple):
    entry: Entry
    chosen: Mapping[str, tuple[Any, ...]]
    """The values that the user chose, by column."""
    cells: Sequence[Cell]
    samples: Mapping[int, Mapping[tuple[str, str | None], Samples]]
    """By the cell's id, and then by strategy and play. Cooperators as a whole have no play."""
    scoring: str

    def values(self, column: str) -> list[Any]:
        return list(dict.fromkeys(cell[column] for cell in self.cells))

    def setting(self, key: str) -> Any:
        for column, values in self.chosen.items():
            if _KEYS[column] == key:
                return values
        return self.entry.payoffs if key == "payoffs" else getattr(self.entry.spec, key)

    @property
    def label(self) -> str:
        single = {column: values[0] for column, values in self.chosen.items() if not values[1:]}
        return self.entry.name + f" ({describe(single, single)})" * bool(single)


def _has_plays(entry: Entry) -> bool:
    """Whether some agents react, so that rho says little of who cooperates."""
    groups = entry.spec.population or ()
    return any(g.play or {g.p_cc, g.p_cd, g.p_dc, g.p_dd} != {None} for g in groups)


def read_sides(
    reader_a: Reader, a: Entry, where_a: object, reader_b: Reader, b: Entry, where_b: object
) -> tuple[Side, Side]:
    by_play = _has_plays(a) and _has_plays(b)
    return (
        _read_side(reader_a, a, "where_a", where_a, by_play),
        _read_side(reader_b, b, "where_b", where_b, by_play),
    )


def _read_side(reader: Reader, entry: Entry, what: str, where: object, by_play: bool) -> Side:
    """`what` names the argument that `where` came in."""
    if entry.spec.generations:
        raise InputError(
            f"{entry.name!r} is an evolution. Its later generations hold only the agents that were "
            "selected, so their payoffs are no samples of one population, and cannot be compared. "
            "Set its rows of `trait_shares`, `trait_means` or `fixation` beside the other's: they "
            "have intervals over lineages."
        )
    scored, cells = scoring(reader, entry), catalog.cells(reader, entry)
    chosen = _read_where(option(what), where, entry.name, cells)
    cells = [c for c in cells if all(c[column] in values for column, values in chosen.items())]
    phi, advantage = (defaultdict[Any, dict[int, float]](dict) for _ in range(2))
    sql = (_BY_PLAY if by_play else _OF_COOPERATORS).format(entry.id)
    for cell_id, strategy, play, replicate, ratio, lead in reader.rows(sql):
        advantage[cell_id, strategy, play][replicate] = lead
        if ratio is not None:
            phi[cell_id, strategy, play][replicate] = ratio
    samples: dict[int, dict[tuple[str, str | None], Samples]] = {cell["id"]: {} for cell in cells}
    for key, series in advantage.items():
        if key[0] in samples:
            samples[key[0]][key[1:]] = Samples(phi[key], series)
    return Side(entry, chosen, cells, samples, scored)


def _read_where(
    what: str, where: object, name: str, cells: Sequence[Cell]
) -> dict[str, tuple[Any, ...]]:
    columns = {word: column for column, key in _KEYS.items() for word in (key, column)}
    chosen = {}
    for word, given in _pairs(what, where):
        if (column := (columns | {"n": "n_agents"}).get(word.strip().lower())) is None:
            raise unknown(f"setting in {what}:", word[:40], _KEYS.values())
        key, held = _KEYS[column], dict.fromkeys(cell[column] for cell in cells)
        if column in chosen:
            raise InputError(f"{what} has {key} twice. Give its values as one list.")
        if column in ("environment", "network") and isinstance(given, str) and given in held:
            values: tuple[Any, ...] = (given,)
        else:
            values = each(SETTINGS[key].read(f"{key} in {what}", given))
        for value in values:
            if value not in held:
                raise InputError(
                    f"{what}: {name!r} has no cell with {key} = {text_of(key, value)}. "
                    f"It has {_text(key, list(held))}."
                )
        chosen[column] = values
    return chosen


def _pairs(what: str, where: object) -> list[tuple[str, Any]]:
    if isinstance(where, Mapping):
        return [(str(key), value) for key, value in where.items()]
    items: Any = [] if where is None else where if isinstance(where, list | tuple) else [where]
    for item in items:
        if not isinstance(item, str) or item.count("=") != 1:
            example = worded("one SETTING=VALUE at a time, as in tau=30", 'a dict, as {"tau": 30}')
            raise InputError(f"{what} takes {example}. It got {item!r:.60}.")
    return [(key, value.strip()) for key, value in (item.split("=") for item in items)]


def _text(key: str, values: Sequence[Any]) -> str:
    return "none" if values == [None] else text_of(key, tuple(values))


def matched_on(a: Side, b: Side) -> list[str]:
    """The columns in which two cells must agree to face each other.

    Where each side has one value, that is the difference under study, or else no difference.
    Environment and mu count as that only if the user chose them.
    """
    always = {"environment", "mu"} - {*a.chosen, *b.chosen}
    return [
        column
        for column in COLUMNS
        if column in always
        or (column != "strategy" and (a.values(column)[1:] or b.values(column)[1:]))
    ]


def nothing_shared(a: Side, b: Side) -> InputError:
    both = f"{a.label!r} and {b.label!r}"
    for column in matched_on(a, b):
        key, one, other = _KEYS[column], a.values(column), b.values(column)
        if set(one).isdisjoint(other):
            flag, value = ("where_b", other[0]) if other[1:] or not one[1:] else ("where_a", one[0])
            text = show(value) if isinstance(value, float) else value
            example = worded(f"{option(flag)} {key}={text}", f"{flag}={ ({key: value})!r}")
            return InputError(
                f"{both} share no value of {key}: one has {_text(key, one)}, and the other "
                f"{_text(key, other)}. To set unlike values against each other, leave each side "
                f"one of them, as with {example}."
            )
    return InputError(
        f"{both} share no strategy with cooperators (rho > 0.5) or play, in the cells that "
        "both have run."
    )
