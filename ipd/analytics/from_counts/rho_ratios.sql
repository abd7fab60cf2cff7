-- One row per experiment, environment, mu, strategy and rho.
-- rho: The agents' probability of cooperating.
-- realizations: The realizations in the mean.
-- payoff_ratio: The payoff ratio of those agents, averaged over realizations.
CREATE VIEW rho_ratios AS
WITH samples AS (
    SELECT realization_id, strategy, rho, avg(payoff_ratio) AS ratio FROM agent_stats GROUP BY ALL
)
SELECT
    experiment_id, environment, mu, s.strategy, rho,
    count(ratio) AS realizations,
    avg(ratio) AS payoff_ratio
FROM samples s
JOIN realizations r ON r.id = s.realization_id
GROUP BY ALL
