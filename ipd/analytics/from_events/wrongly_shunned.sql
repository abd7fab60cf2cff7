-- One row per realization and strategy, for its cooperators.
-- agents: The strategy's cooperators (rho > 0.5).
-- shunned: The true cooperators that one of them refuses at the end, on average.
CREATE VIEW wrongly_shunned AS
WITH grudges AS (
    SELECT p.realization_id, p.agent, count(*) AS held
    FROM perceptions p
    JOIN agents o ON o.realization_id = p.realization_id AND o.agent = p.opponent
    JOIN agents a ON a.realization_id = p.realization_id AND a.agent = p.agent
    WHERE is_cooperator(o.rho) AND shuns(p.cooperations, p.defections, a.threshold)
    GROUP BY ALL
)
SELECT a.realization_id, a.strategy, count(*) AS agents, avg(coalesce(held, 0)) AS shunned
FROM agents a
LEFT JOIN grudges g ON g.realization_id = a.realization_id AND g.agent = a.agent
WHERE is_cooperator(a.rho)
GROUP BY ALL
