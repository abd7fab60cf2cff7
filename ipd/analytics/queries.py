"""The queries behind the commands and figures. The report prints them as they stand here."""

from collections.abc import Iterable, Mapping

from ipd.analytics.views import body, count_events
from ipd.experiment.cells import COLUMNS
from ipd.experiment.settings import SETTINGS
from ipd.experiment.spec import Spec
from ipd.experiment.spec_text import text_of
from ipd.model.play import PLAYS
from ipd.model.strategies import BUILT_IN

BY_STRATEGY = f"list_position({list(BUILT_IN)}, strategy), strategy"
_BY_VALUE = f"trait, list_position({[*BUILT_IN, *PLAYS]}, value), try_cast(value AS DOUBLE), value"
_OTHER_SETTINGS = [column for column in COLUMNS if column not in ("environment", "strategy", "mu")]
_BY_CELL = ", ".join(["environment", *_OTHER_SETTINGS, "mu"])
_LISTED = ("agents", "tau", "payoffs", "mu")
# The views that sum an experiment up, each with the order of its rows at one set of settings.
SUMMARIES = {
    "payoff_ratios": f"generation, {BY_STRATEGY}",
    "play_ratios": f"generation, list_position({list(PLAYS)}, play), play, {BY_STRATEGY}",
    "trait_shares": f"cell_id, generation, {_BY_VALUE}",
    "trait_means": "cell_id, generation, trait",
    "fixation": f"cell_id, {_BY_VALUE}",
}


def listed(column: str, texts: Iterable[str]) -> str:
    """A filter for some values of a column of text."""
    return f"{column} IN ({', '.join(map(_quoted, texts))})"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def summary(experiment_id: int, view: str = "payoff_ratios", condition: str = "") -> str:
    """An experiment's rows of one of SUMMARIES. A condition starts with AND."""
    # In trait_shares, `share` is the result.
    cell = _BY_CELL.replace("share", "row_share") if view == "trait_shares" else _BY_CELL
    return (
        f"SELECT * FROM {view} WHERE experiment_id = {experiment_id}{condition}\n"
        f"ORDER BY {cell},\n    {SUMMARIES[view]}"
    )


def last_generations(experiment_id: int) -> str:
    return (
        "SELECT cell_id, max(generation) FROM realizations "
        f"WHERE experiment_id = {experiment_id} GROUP BY ALL"
    )


def plays(experiment_id: int) -> str:
    """Each way of playing, and whether it is more than a coin of some rho."""
    return f"""
        SELECT play_label(a), bool_or(play_label(a) <> 'rho ' || rho)
        FROM (
            SELECT DISTINCT rho, play, p_cc, p_cd, p_dc, p_dd
            FROM agents JOIN realizations ON id = realization_id
            WHERE experiment_id = {experiment_id}
        ) a GROUP BY 1
    """


def traits(experiment_id: int) -> str:
    """Each inherited trait in which some population starts mixed, and its values."""
    return f"""
        SELECT trait, list(DISTINCT value) FROM lineage_traits
        WHERE experiment_id = {experiment_id} AND generation = 1
        GROUP BY trait HAVING bool_or(agents < n_agents)
    """


def values_of_rho(experiment_id: int) -> str:
    return (
        "SELECT count(DISTINCT rho) FROM agents JOIN realizations ON id = realization_id "
        f"WHERE experiment_id = {experiment_id}"
    )


def undefined(experiment_id: int) -> str:
    """The cells in which a realization's mean payoff is not positive."""
    return (
        "SELECT DISTINCT cell_id FROM realizations JOIN realization_stats ON realization_id = id "
        f"WHERE experiment_id = {experiment_id} AND mean_payoff <= 0"
    )


def rho_ratios(experiment_id: int, condition: str) -> str:
    return (
        "SELECT r.environment, r.strategy, r.mu, rho, realizations, payoff_ratio, advantage,\n"
        f"    generation, {', '.join(_OTHER_SETTINGS)}\n"
        f"FROM (FROM rho_ratios WHERE experiment_id = {experiment_id}{condition}) r\n"
        "JOIN cells c ON c.id = cell_id\n"
        f"ORDER BY {BY_STRATEGY.replace('strategy', 'r.strategy')}, position, generation, rho"
    )


def experiments(planned: Mapping[int, int], specs: Mapping[int, Spec]) -> str:
    """`planned` has the size of each experiment's plan, which a folder of shards may not store."""
    sizes = " ".join(f"WHEN {id_} THEN {size}" for id_, size in {0: 0, **planned}.items())
    texts = {id_: _described(spec) for id_, spec in specs.items()}
    settings = ", ".join(
        "CASE id WHEN 0 THEN ''"
        + "".join(f" WHEN {id_} THEN {_quoted(row[column])}" for id_, row in texts.items())
        + f" END AS {column}"
        for column in (*_LISTED, "settings")
    )
    return f"""
        SELECT id, name, strftime(created_at, '%Y-%m-%d %H:%M') AS created_at, seed, ties,
            coalesce(finished, 0) AS realizations, CASE id {sizes} END AS planned,
            coalesce(logged, 0)::BIGINT AS events,
            if(coalesce(finished, 0) < planned, 'unfinished', 'finished') AS status,
            {settings}
        FROM experiments
        LEFT JOIN (
            SELECT experiment_id, count(*) AS finished, sum(rounds + forgets) AS logged
            FROM realizations LEFT JOIN realization_stats ON realization_id = id GROUP BY ALL
        ) ON experiment_id = id
        ORDER BY id
    """


def _described(spec: Spec) -> dict[str, str]:
    """Settings as their flags take them. `settings` has the others that are not the default."""
    implied = ("rho", "environment") if spec.population else ()
    others = (
        f"{key} = {text_of(key, value)}"
        for key, setting in SETTINGS.items()
        if key not in (*_LISTED, *implied, "name", "seed", "ties", "realizations")
        if (value := getattr(spec, key)) is not None and value is not False
        if setting.evolution or value != setting.default
    )
    return {key: text_of(key, getattr(spec, key)) for key in _LISTED} | {
        "settings": "; ".join(others)
    }


def realizations(experiment_id: int) -> str:
    settings = ", ".join(f"c.{column}" for column in _OTHER_SETTINGS if column != "n_agents")
    return f"""
        SELECT r.id, r.environment, r.strategy, r.mu, replicate, r.n_agents, rounds, games,
            refusals, forgets, digest, cell_id, generation, {settings}
        FROM realizations r
        LEFT JOIN realization_stats ON realization_id = r.id
        LEFT JOIN cells c ON c.id = cell_id
        WHERE r.experiment_id = {experiment_id} ORDER BY replicate, cell_id, generation, r.id
    """


def agents(realization: int) -> str:
    return f"FROM agent_stats WHERE realization_id = {realization:d} ORDER BY agent"


def agents_at(realization: int, round_: int) -> str:
    """`agent_stats` as it stood after a round: the same SQL, over the counts up to then."""
    return f"""
        WITH agent_counts AS MATERIALIZED ({count_events([realization], round_)}),
            realization_stats AS ({body("realization_stats")})
        FROM ({body("agent_stats")}) WHERE realization_id = {realization:d} ORDER BY agent
    """


def perceptions(realization: int, round_: int, where: str = "true") -> str:
    return (
        f"FROM perceptions_at({realization:d}, {round_:d}) WHERE {where} ORDER BY agent, opponent"
    )
