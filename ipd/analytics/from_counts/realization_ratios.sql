-- One row per realization and strategy: the samples behind payoff_ratios.
-- replicate: The replicate, from 1.
-- mean_payoff: The mean payoff of all the realization's agents.
-- phi: The mean payoff of the strategy's cooperators (rho > 0.5) over mean_payoff.
-- defector_phi: The same for its other agents (rho <= 0.5).
CREATE VIEW realization_ratios AS
WITH kinds AS (
    -- Whole numbers are added first, so the result is the same in any order and any store.
    SELECT
        a.realization_id, a.strategy, a.rho > 0.5 AS cooperators, count(*) AS agents,
        sum(temptations) AS t, sum(rewards) AS r, sum(punishments) AS p, sum(suckers) AS s
    FROM agents a
    JOIN agent_counts c ON c.realization_id = a.realization_id AND c.agent = a.agent
    GROUP BY ALL
), ratios AS (
    SELECT
        k.realization_id, experiment_id, environment, mu, k.strategy, replicate, mean_payoff,
        cooperators,
        CASE WHEN mean_payoff > 0 THEN
            (t * temptation + r * reward + p * punishment + s * sucker) / agents / mean_payoff
        END AS ratio
    FROM kinds k
    JOIN realization_stats ON realization_stats.realization_id = k.realization_id
    JOIN realizations ON realizations.id = k.realization_id
    JOIN experiments ON experiments.id = realizations.experiment_id
)
SELECT
    realization_id, experiment_id, environment, mu, strategy, replicate, mean_payoff,
    max(ratio) FILTER (cooperators) AS phi,
    max(ratio) FILTER (NOT cooperators) AS defector_phi
FROM ratios
GROUP BY ALL
