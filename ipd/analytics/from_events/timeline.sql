-- One row per realization, strategy and fiftieth of the rounds. Filter it by realization_id.
-- period: The fiftieth, from 1. One in which none of the strategy's agents was drawn has no row.
-- round: The period's last round.
-- refusal_share: The share of the strategy's meetings in the period that either side refused.
-- phi: The payoff ratio of the strategy's cooperators, from the start to that round.
CREATE VIEW timeline AS
WITH meetings AS (
    SELECT realization_id, round, agent, 0 AS refused, payoff FROM moves
    UNION ALL
    SELECT realization_id, round, agent_a, 1, 0 FROM refusals
    UNION ALL
    SELECT realization_id, round, agent_b, 1, 0 FROM refusals
), periods AS (
    SELECT
        m.realization_id, a.strategy, r.rounds, r.n_agents,
        (50 * m.round::BIGINT - 1) // r.rounds + 1 AS period,
        avg(refused) AS refusal_share,
        fsum(payoff) AS paid,
        fsum(abs(payoff)) AS turnover,
        fsum(if(a.rho > 0.5, payoff, 0)) AS paid_to_cooperators
    FROM meetings m
    JOIN agents a ON a.realization_id = m.realization_id AND a.agent = m.agent
    JOIN realizations r ON r.id = m.realization_id
    GROUP BY ALL
), sizes AS (
    SELECT realization_id, strategy, count(*) FILTER (rho > 0.5) AS cooperators
    FROM agents
    GROUP BY ALL
)
SELECT
    p.realization_id, p.strategy, period, period * rounds // 50 AS round, refusal_share,
    CASE WHEN cooperators > 0 AND sum(paid) OVER everyone > 1e-14 * sum(turnover) OVER everyone THEN
        (sum(paid_to_cooperators) OVER own / cooperators) / (sum(paid) OVER everyone / n_agents)
    END AS phi
FROM periods p
JOIN sizes s ON s.realization_id = p.realization_id AND s.strategy = p.strategy
WINDOW
    everyone AS (PARTITION BY p.realization_id ORDER BY period),
    own AS (PARTITION BY p.realization_id, p.strategy ORDER BY period)
