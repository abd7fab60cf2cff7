-- One row per realization and strategy: the samples behind payoff_ratios.
-- mean_payoff: The mean payoff of all the realization's agents.
-- phi: The mean payoff of the strategy's cooperators (rho > 0.5) over mean_payoff.
-- defector_phi: The same for its other agents (rho <= 0.5).
-- advantage: The mean payoff per meeting of the strategy's cooperators, less that of all agents.
-- defector_advantage: The same for its other agents.
CREATE VIEW realization_ratios AS
WITH kinds AS (
    -- Whole numbers and decimals are added, so the result is the same in any order and any store.
    SELECT
        a.realization_id, experiment_id, environment, mu, replicate, cell_id, generation, n_agents,
        name AS experiment, a.strategy, is_cooperator(a.rho) AS cooperators, count(*) AS agents,
        sum(temptations) AS t, sum(rewards) AS r, sum(punishments) AS p, sum(suckers) AS s,
        sum(meetings) AS met,
        sum((
            paid(temptations, rewards, punishments, suckers, meetings, e) / greatest(meetings, 1)
        )::DECIMAL(38, 20)) AS per_meeting
    FROM agents a
    JOIN agent_counts c ON c.realization_id = a.realization_id AND c.agent = a.agent
    JOIN realizations ON realizations.id = a.realization_id
    JOIN experiments ON experiments.id = realizations.experiment_id
    JOIN cell_payoffs e USING (cell_id)
    GROUP BY ALL
), ratios AS (
    SELECT
        k.*, mean_payoff,
        CASE WHEN mean_payoff > 0 THEN paid(t, r, p, s, met, e) / agents / mean_payoff END AS ratio,
        per_meeting / agents - sum(per_meeting) OVER whole / n_agents AS lead
    FROM kinds k
    JOIN realization_stats ON realization_stats.realization_id = k.realization_id
    JOIN cell_payoffs e ON e.cell_id = k.cell_id
    -- A filter gets past a window only on the columns of its partition.
    WINDOW whole AS (
        PARTITION BY k.realization_id, experiment_id, experiment, k.cell_id, generation, mu
    )
)
SELECT
    realization_id, experiment_id, environment, mu, strategy, replicate, mean_payoff,
    max(ratio) FILTER (cooperators) AS phi,
    max(ratio) FILTER (NOT cooperators) AS defector_phi,
    experiment, cell_id, generation,
    max(lead) FILTER (cooperators) AS advantage,
    max(lead) FILTER (NOT cooperators) AS defector_advantage
FROM ratios
GROUP BY ALL
