-- One row per cell, generation, strategy and rho.
-- realizations: The realizations in the mean of payoff_ratio.
-- payoff_ratio: The payoff ratio of those agents, averaged over realizations.
-- advantage: Their payoff per meeting less that of all agents, averaged over realizations.
CREATE VIEW rho_ratios AS
WITH kinds AS (
    SELECT realization_id, strategy, rho, count(*) AS agents, avg(payoff_ratio) AS ratio,
        sum(payoff_per_meeting) AS per_meeting
    FROM agent_stats
    GROUP BY ALL
), totals AS (
    SELECT realization_id, avg(payoff_per_meeting) AS mean FROM agent_stats GROUP BY ALL
)
SELECT
    experiment_id, environment, mu, k.strategy, rho,
    count(ratio) AS realizations,
    avg(ratio) AS payoff_ratio,
    cell_id, generation,
    avg(per_meeting / agents - mean) AS advantage
FROM kinds k
JOIN totals USING (realization_id)
JOIN realizations r ON r.id = k.realization_id
GROUP BY ALL
