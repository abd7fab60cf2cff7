"""Packs a stretch of a log, and the state before it, into one HTML file."""

import base64
import gzip
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.analytics.views import count_events
from ipd.display.palette import kind_styles, styles
from ipd.display.templates import render
from ipd.display.text import cell_text
from ipd.experiment.cells import COLUMNS, departures
from ipd.experiment.settings import PAYOFF_SETTINGS
from ipd.model.log import COUNTS, Chunk
from ipd.model.payoffs import by_column
from ipd.model.play import PLAYS
from ipd.model.strategies import BUILT_IN
from ipd.model.traits import trait_of
from ipd.replay import past
from ipd.replay.agents import spread_words, values_in_order
from ipd.replay.arms import parting
from ipd.replay.groups import groups_of, ranking
from ipd.replay.layout import layout_of
from ipd.replay.phrases import PHRASES
from ipd.replay.profiles import profiles
from ipd.replay.reasons import after_game
from ipd.replay.scene import Scene, damaged_log
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.reader import Reader

Columns = Mapping[str, NDArray[Any]]
# The bits of a round's flags, as log.js reads them.
PLAYED, A_DID, B_DID = 1, 2, 4
_MOST_LINES = 12


def page(
    reader: Reader, scene: Scene, first: int, last: int, opening: Mapping[str, int | None] | None
) -> str:
    """`opening` has the round, agent and opponent that the page opens on."""
    realization, everyone = scene.stored.id, scene.distinct_traits
    counts = f"SELECT {', '.join(COUNTS)} FROM ({count_events([realization], first - 1)})"
    births = f"SELECT agent, parent FROM births WHERE realization_id = {realization}"
    payoffs = by_column(scene.payoffs).values()
    groups = shown = groups_of(scene)
    looks = (kind_styles if scene.has_kinds else styles)(group.name for group in groups)
    if scene.has_kinds and len(groups) > _MOST_LINES:
        shown = ranking(groups, past.stats(reader, scene, last), _MOST_LINES)
        looks = kind_styles(group.name for group in shown)
    arm = scene.arm
    parts = parting(reader, arm) if arm else None
    marks = [*(arm.marks if arm else ()), *filter(None, [parts])]
    if arm and arm.marks and not opening and first - 1 <= arm.round <= last:
        agent, opponent, *_ = *arm.marks[0].agents, None
        opening = {"round": arm.round, "agent": agent, "opponent": opponent}
    data: dict[str, Any] = {
        "first": first,
        "last": last,
        "opening": opening,
        "payoffs": list(payoffs),
        "payoffWords": [cell_text(float(value)) for value in payoffs],
        "phrases": PHRASES,
        **profiles(scene),
        "parents": dict(reader.rows(births)),
        "keepsSeats": scene.keeps_seats,
        "groups": [{"name": g.name, "members": g.scored, **looks[g.name]._asdict()} for g in shown],
        "ranked": scene.has_kinds,
        "marks": [mark._asdict() for mark in marks if first - 1 <= mark.round <= last],
        "flips": arm.flips if arm else [],
        "network": _network(scene),
        "counts": reader.rows(f"{counts} ORDER BY agent"),
        **_packed(_tables(reader, scene, first, last)),
    }
    said = (*COLUMNS, *departures(scene.cell))
    # The header gives the payoffs in force, and the traits as the agents have them.
    told_apart = {*everyone[0], *PAYOFF_SETTINGS.values()} - {"strategy"}
    plays = values_in_order("play", everyone)
    return render(
        "replay",
        "page.html",
        scene=scene,
        parting=parts,
        settings=scene.settings(name for name in said if name not in told_apart),
        spread=spread_words(scene.agents),
        in_force={name: trait_of(name).help for name in scene.unusual},
        left_out=len(groups) - len(shown),
        rules={
            name: BUILT_IN.get(name, "A plug-in strategy.")
            for name in values_in_order("strategy", everyone)
        }
        | {name: "A plug-in play." for name in plays if name and name not in PLAYS},
        plays={name: PLAYS[name] for name in plays if name in PLAYS},
        data=data,
    )


def _tables(reader: Reader, scene: Scene, first: int, last: int) -> dict[str, Columns]:
    """The state before the first round, and the events from then on."""
    chunk = read_chunk(reader, scene.stored.id, f"round BETWEEN {first} AND {last}")
    for round_, a, b, *_ in chunk:
        if not (possible := _can_meet(scene, a, b)).all():
            raise damaged_log(int(round_[possible.argmin()]))
    memories = past.memories(reader, scene, first - 1).T
    agent, opponent, own, other = past.last_games(reader, scene, first - 1).T
    tables: dict[str, Columns] = {
        "memories": dict(zip(("agent", "opponent", "c", "d"), memories, strict=True)),
        "situations": {"agent": agent, "opponent": opponent, "situation": after_game(own, other)},
        "meetings": _meetings(chunk, first, last),
    }
    for name in ("forgets", "advice"):
        columns = getattr(chunk, name)._asdict()
        per_round = np.bincount(columns.pop("round") - first, minlength=last - first + 1)
        tables[name] = {"perRound": per_round, **columns}
    return tables


def _packed(tables: Mapping[str, Columns]) -> dict[str, Any]:
    """Each column in the narrowest type that holds it, one after another."""
    columns, parts = [], []
    for table, arrays in tables.items():
        for name, array in arrays.items():
            is_whole = array.dtype.kind != "f"
            kind = np.min_scalar_type(array.max(initial=0)).str[1:] if is_whole else "f8"
            parts.append(array.astype(f"<{kind}").tobytes())
            columns.append((table, name, kind, len(parts[-1])))
    packed = gzip.compress(b"".join(parts), 6, mtime=0)
    return {"columns": columns, "log": base64.b64encode(packed).decode()}


def _network(scene: Scene) -> dict[str, Any] | None:
    if scene.edges is None:
        return None
    shape, places = layout_of(scene.edges, scene.stored.n_agents)
    return {"shape": shape, "places": places.round(5).tolist(), "edges": scene.edges.tolist()}


def _meetings(chunk: Chunk, first: int, last: int) -> Columns:
    """Games and refusals together, a row a round."""
    rounds = np.sort(np.concatenate([chunk.games.round, chunk.refusals.round]))
    if not np.array_equal(rounds, np.arange(first, last + 1)):
        odd = np.flatnonzero(rounds != np.arange(first, first + len(rounds)))
        raise damaged_log(first + int(odd[0] if len(odd) else len(rounds)))
    rows = np.zeros((3, len(rounds)), np.int32)
    for (round_, a, b, a_did, b_did), kind in ((chunk.games, PLAYED), (chunk.refusals, 0)):
        rows[:, round_ - first] = a, b, kind + A_DID * a_did + B_DID * b_did
    return dict(zip(("a", "b", "flags"), rows, strict=True))


def _can_meet(scene: Scene, a: NDArray[np.int32], b: NDArray[np.int32]) -> NDArray[np.bool_]:
    low, high, agents = np.minimum(a, b), np.maximum(a, b), scene.stored.n_agents
    exist: NDArray[np.bool_] = (low >= 0) & (low < high) & (high < agents)
    if scene.edges is None:
        return exist
    return exist & np.isin(low * agents + high, scene.edges @ [agents, 1])
