"""An experiment's methods in prose, in the order of the ODD protocol. `prose/` has the words."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from ipd import __version__
from ipd.analytics.takeover import RESAMPLES
from ipd.display.templates import markdown, render_text
from ipd.experiment.cells import LABELS, combinations, each, varying
from ipd.experiment.invasion import CONTEST
from ipd.experiment.settings import CELL_SETTINGS, PAYOFF_SETTINGS, SETTINGS, Seed
from ipd.experiment.users_rules import parameters_of
from ipd.model.networks import Graph
from ipd.model.numbers import show, show_grid
from ipd.model.payoffs import LETTERS
from ipd.model.play import PLAYS, REACTIONS
from ipd.model.strategies import BUILT_IN
from ipd.model.traits import NO_RULE
from ipd.package.in_force import InForce, Traits
from ipd.plugins.stored import described
from ipd.store.reading import catalog
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.store.reading.rescoring import note

_MOST_LISTED = 24


def methods(reader: Reader, entry: Entry) -> str:
    """Markdown, with a line for each paragraph, so that it can be pasted."""
    spec, cells, own = entry.spec, catalog.cells(reader, entry), f"experiment_id = {entry.id}"
    in_force = InForce(spec, cells, _stored_kinds(reader, entry) if spec.fork else ())
    swept = {
        name: LABELS.get(name, name).partition(",")[0]
        for name in varying(cells)
        if "." not in name and (spec.fork or name not in CONTEST)
    }
    plugins = reader.rows(f"SELECT name, source, hash FROM plugins WHERE {own} ORDER BY name")
    networks = [network for (network,) in combinations(spec, "network") if network]
    ((held,),) = reader.rows(f"SELECT count(*) FROM realizations WHERE {own}")
    as_run = {
        letter: in_force.setting(PAYOFF_SETTINGS[column]) or [getattr(spec.payoffs, column)]
        for letter, column in LETTERS.items()
    }
    text = render_text(
        "package/prose",
        "methods.md",
        entry=entry,
        spec=spec,
        held=held,
        version=__version__,
        rules=in_force,
        setting=in_force.setting,
        rounds=each(spec.rounds),
        future_rounds=sorted({m.end - m.round for m in spec.fork.moments}) if spec.fork else (),
        payoffs=as_run,
        rescored=note(reader, entry.id),
        swept=list(swept.values()),
        paired=[words for name, words in swept.items() if _keeps_meetings(name)],
        graphs=[network for network in networks if isinstance(network, Graph)],
        shapes=[network for network in networks if not isinstance(network, Graph)],
        plugins={
            name: described(name, source)._asdict() | {"hash": hash_}
            for name, source, hash_ in plugins
        },
        parameters=parameters_of(spec),
        strategies=BUILT_IN,
        plays=PLAYS,
        usual_selection=SETTINGS["selection"].default,
        resamples=RESAMPLES,
        listed=listed,
        said=_said,
    )
    return _reflowed(text)


def _stored_kinds(reader: Reader, entry: Entry) -> list[Traits]:
    """As rows of a population would give them: without what follows from rho or from a play."""
    kinds = reader.arrow(f"""
        SELECT DISTINCT * EXCLUDE (realization_id, agent, label) FROM agent_traits
        WHERE realization_id IN (
            SELECT min(id) FROM realizations WHERE experiment_id = {entry.id} GROUP BY cell_id
        ) ORDER BY ALL
    """).to_pylist()
    return [
        {"refusal": NO_RULE}
        | {
            name: value
            for name, value in kind.items()
            if value is not None and (name not in REACTIONS or value != kind["rho"])
        }
        for kind in kinds
    ]


def _keeps_meetings(name: str) -> bool:
    """A name that is no setting's is a parameter's."""
    if name in ("environment", "strategy"):
        return False
    return name not in CELL_SETTINGS or SETTINGS[CELL_SETTINGS[name]].seed == Seed.NOT


def _said(value: Any) -> str:
    if isinstance(value, float):
        return "1/3" if value == 1 / 3 else show(value)
    return f"{value:,}" if isinstance(value, int) else markdown(value)


def listed(values: Iterable[Any], last: str = "or") -> str:
    """As in "0.3, 0.5 or 0.8", or "0 to 1 in steps of 0.05"."""
    every: Sequence[Any] = list(values)
    words = [_said(value) for value in every]
    if len(every) > 4 and not isinstance(every[0], str):
        if len(grid := show_grid(every).split(":")) == 3:
            return f"{words[0]} to {words[-1]} in steps of {grid[2]}"
        if len(every) > _MOST_LISTED:
            return f"{words[0]} to {words[-1]} ({len(every):,} values)"
    return f" {last} ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def _reflowed(text: str) -> str:
    joined = re.sub(r"(?<=\S) *\n *(?![-|#] |\|)(?=\S)", " ", text)
    return re.sub(r"\n{3,}", "\n\n", joined).strip() + "\n"
