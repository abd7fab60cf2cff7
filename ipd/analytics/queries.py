"""The queries behind the commands and figures. The report prints them as they stand here."""

from collections.abc import Mapping

from ipd.analytics.views import body, count_events
from ipd.model.strategies import BUILT_IN

BY_STRATEGY = f"list_position({list(BUILT_IN)}, strategy), strategy"


def summary(experiment_id: int) -> str:
    return (
        f"SELECT * FROM payoff_ratios WHERE experiment_id = {experiment_id}\n"
        "ORDER BY environment, n_agents, tau, ties, share, threshold, noise, selection, mutation,\n"
        f"    mu, generation, {BY_STRATEGY}"
    )


def rho_ratios(experiment_id: int, environment: str) -> str:
    return (
        "SELECT environment, strategy, mu, rho, realizations, payoff_ratio FROM rho_ratios\n"
        f"WHERE experiment_id = {experiment_id} AND environment = '{environment}'\n"
        f"ORDER BY {BY_STRATEGY}, mu, rho"
    )


def experiments(planned: Mapping[int, int]) -> str:
    """`planned` has the size of each experiment's plan, which a folder of shards may not store."""
    sizes = " ".join(f"WHEN {id_} THEN {size}" for id_, size in {0: 0, **planned}.items())
    return f"""
        SELECT id, name, strftime(created_at, '%Y-%m-%d %H:%M') AS created_at, seed, ties,
            coalesce(finished, 0) AS realizations, CASE id {sizes} END AS planned,
            coalesce(logged, 0)::BIGINT AS events,
            if(coalesce(finished, 0) < planned, 'unfinished', 'finished') AS status
        FROM experiments
        LEFT JOIN (
            SELECT experiment_id, count(*) AS finished, sum(rounds + forgets) AS logged
            FROM realizations LEFT JOIN realization_stats ON realization_id = id GROUP BY ALL
        ) ON experiment_id = id
        ORDER BY id
    """


def realizations(experiment_id: int) -> str:
    return f"""
        SELECT id, environment, strategy, mu, replicate, n_agents, rounds, games, refusals, forgets,
            digest
        FROM realizations LEFT JOIN realization_stats ON realization_id = id
        WHERE experiment_id = {experiment_id} ORDER BY id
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
