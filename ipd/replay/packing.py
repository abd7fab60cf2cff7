"""Packs a stretch of a log, and the state before it, into one HTML file."""

import base64
import gzip
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.analytics.views import count_events
from ipd.display.palette import styles
from ipd.display.templates import render
from ipd.display.text import cell_text
from ipd.experiment.cells import COLUMNS, describe
from ipd.model.log import COUNTS, Chunk
from ipd.model.payoffs import by_column
from ipd.model.play import PLAYS
from ipd.model.strategies import BUILT_IN, in_order
from ipd.replay import cast, past
from ipd.replay.layout import layout_of
from ipd.replay.phrases import PHRASES
from ipd.replay.scene import Scene, damaged_log
from ipd.store.reading.log_reader import read_chunk
from ipd.store.reading.reader import Reader

# The bits of a round's flags, as log.js reads them.
PLAYED, A_DID, B_DID, A_FORGOT, B_FORGOT = 1, 2, 4, 8, 16
# Where plays take the colours, these tell their strategies apart.
_DASHES = ((), (4, 2), (1, 1.3), (5, 1.5, 1, 1.5), (8, 2), (2, 3))


def page(reader: Reader, scene: Scene, first: int, last: int) -> str:
    realization, rows = scene.stored.id, cast.rows_of(scene)
    chunk = read_chunk(reader, realization, f"round BETWEEN {first} AND {last}")
    memories = past.memories(reader, scene, first - 1)
    games = past.last_games(reader, scene, first - 1)
    situations = np.column_stack([games[:, :2], cast.after_game(*games.T[2:])])
    arrays = (
        memories.T.astype("<u4"),
        situations.T.astype("<u4"),
        _by_round(scene, chunk, first, last),
    )
    packed = gzip.compress(b"".join(array.tobytes() for array in arrays), 6, mtime=0)
    counts = f"SELECT {', '.join(COUNTS)} FROM ({count_events([realization], first - 1)})"
    payoffs = by_column(scene.payoffs).values()
    groups = cast.groups(scene, rows)
    data: dict[str, Any] = {
        "first": first,
        "last": last,
        "payoffs": list(payoffs),
        "payoffWords": [cell_text(float(value)) for value in payoffs],
        "phrases": PHRASES,
        **_agents(reader, scene, rows),
        "groups": _styled(groups),
        "network": _network(scene),
        "counts": reader.rows(f"{counts} ORDER BY agent"),
        "memories": len(memories),
        "situations": len(situations),
        "log": base64.b64encode(packed).decode(),
    }
    return render(
        "replay",
        "page.html",
        scene=scene,
        settings=describe(scene.cell, COLUMNS),
        by_play=bool(groups[0].play),
        rules={
            name: BUILT_IN.get(name, "A plug-in strategy.") for name in data["names"]["strategy"]
        },
        plays={name: play for name, play in PLAYS.items() if name in scene.agents.play},
        data=data,
    )


def _agents(reader: Reader, scene: Scene, rows: list[cast.Row]) -> dict[str, Any]:
    """The agents with their words ready made, so that the page only has to pick among them."""
    births = f"SELECT agent, parent FROM births WHERE realization_id = {scene.stored.id}"
    parents = dict(reader.rows(births))
    reasons: dict[cast.Reasons, int] = {}
    agents = [
        {key: row[key] for key in ("rho", "strategy", "memory_size", "threshold")}
        | {
            "play": cast.play_words(row),
            "name": cast.agent_words(agent, row, scene.has_thresholds),
            "thresholdWords": cast.threshold_words(row, scene.has_thresholds),
            "reasons": reasons.setdefault(cast.reasons(scene, row), len(reasons)),
            "parent": parents.get(agent),
        }
        for agent, row in enumerate(rows)
    ]
    strategies = in_order(scene.agents.strategy)
    plays = list(dict.fromkeys(map(cast.play_words, rows)))
    return {
        "agents": agents,
        "reasons": list(reasons),
        "names": {"strategy": strategies, "play": plays},
        "colours": {
            "strategy": [style.colour for style in styles(strategies).values()],
            "play": [style.colour for style in styles(plays, plays=True).values()],
        },
    }


def _styled(groups: list[cast.Group]) -> list[dict[str, Any]]:
    """A strategy looks as in the figures. Where plays differ, they take the colours."""
    plays = styles(dict.fromkeys(group.play for group in groups if group.play), plays=True)
    looks = styles(in_order(group.strategy for group in groups if group.strategy))
    found = []
    for group in groups:
        if group.play:
            place = list(looks).index(group.strategy) if group.strategy else 0
            colour, dashes = plays[group.play].colour, _DASHES[place % len(_DASHES)]
            look = {"colour": colour, "dashes": dashes}
        else:
            look = looks[str(group.strategy)]._asdict()
        found.append({"name": group.label, "members": group.members, **look})
    return found


def _network(scene: Scene) -> dict[str, Any] | None:
    if scene.edges is None:
        return None
    shape, places = layout_of(scene.edges, scene.stored.n_agents)
    return {"shape": shape, "places": places.round(5).tolist(), "edges": scene.edges.tolist()}


def _by_round(scene: Scene, chunk: Chunk, first: int, last: int) -> NDArray[np.uint16]:
    """Five rows, with a column a round: a, b, flags, whom a forgot, and whom b forgot."""
    rounds = np.sort(np.concatenate([chunk.games.round, chunk.refusals.round]))
    if not np.array_equal(rounds, np.arange(first, last + 1)):
        odd = np.flatnonzero(rounds != np.arange(first, first + len(rounds)))
        raise damaged_log(first + int(odd[0] if len(odd) else len(rounds)))
    for round_, a, b, *_ in chunk:
        if not (possible := _can_meet(scene, a, b)).all():
            raise damaged_log(int(round_[possible.argmin()]))
    rows = np.zeros((5, len(rounds)), "<u2")
    for (round_, a, b, a_did, b_did), kind in ((chunk.games, PLAYED), (chunk.refusals, 0)):
        rows[:3, round_ - first] = a, b, kind + A_DID * a_did + B_DID * b_did
    at = chunk.forgets.round - first
    for side, flag in enumerate((A_FORGOT, B_FORGOT)):
        own = chunk.forgets.agent == rows[side, at]
        rows[2, at[own]] |= flag
        rows[3 + side, at[own]] = chunk.forgets.forgotten[own]
    return rows


def _can_meet(scene: Scene, a: NDArray[np.int32], b: NDArray[np.int32]) -> NDArray[np.bool_]:
    low, high, agents = np.minimum(a, b), np.maximum(a, b), scene.stored.n_agents
    exist: NDArray[np.bool_] = (low >= 0) & (low < high) & (high < agents)
    if scene.edges is None:
        return exist
    return exist & np.isin(low * agents + high, scene.edges @ [agents, 1])
