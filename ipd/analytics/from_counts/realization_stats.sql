-- One row per realization.
-- games: Rounds in which a game was played.
-- refusals: Rounds that were refused.
-- forgets: Times that an agent forgot an opponent.
-- mean_payoff: The mean of all the agents' payoffs.
CREATE VIEW realization_stats AS
WITH totals AS (
    SELECT
        realization_id,
        sum(temptations) AS t, sum(rewards) AS r, sum(punishments) AS p, sum(suckers) AS s,
        sum(meetings) AS meetings, sum(forgets)::BIGINT AS forgets
    FROM agent_counts
    GROUP BY realization_id
), scored AS (
    SELECT
        totals.*, rounds, n_agents,
        paid(t, r, p, s, meetings, e) AS total,
        t * abs(temptation) + r * abs(reward) + p * abs(punishment) + s * abs(sucker) AS turnover
    FROM totals
    JOIN realizations ON realizations.id = totals.realization_id
    JOIN cell_payoffs e ON e.cell_id = realizations.cell_id
)
SELECT
    realization_id,
    ((t + r + p + s) // 2)::BIGINT AS games,
    (rounds - (t + r + p + s) // 2)::BIGINT AS refusals,
    forgets,
    -- Gains and losses that cancel must give zero, not a rounding error that phi is divided by.
    if(abs(total) > 1e-14 * turnover, total / n_agents, 0) AS mean_payoff
FROM scored
