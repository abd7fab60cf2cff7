-- One row per realization and strategy, for its cooperators but those with a refusal rule.
-- agents: The strategy's cooperators (rho > 0.5) that have no refusal rule of their own.
-- shunned: The true cooperators that one of them shuns at the end, before any mercy, on average.
CREATE VIEW wrongly_shunned AS
WITH grudges AS (
    SELECT p.realization_id, p.agent, count(*) AS held
    FROM perceptions p
    JOIN agents o ON o.realization_id = p.realization_id AND o.agent = p.opponent
    JOIN agents a ON a.realization_id = p.realization_id AND a.agent = p.agent
    LEFT JOIN (FROM agent_values WHERE name = 'grace') grace
        ON grace.realization_id = p.realization_id AND grace.agent = p.agent
    WHERE is_cooperator(o.rho) AND p.cooperations + p.defections >= coalesce(grace.number, 1)
        AND shuns(p.cooperations, p.defections, a.threshold)
    GROUP BY ALL
)
SELECT a.realization_id, a.strategy, count(*) AS agents, avg(coalesce(held, 0)) AS shunned
FROM agents a
LEFT JOIN grudges g ON g.realization_id = a.realization_id AND g.agent = a.agent
ANTI JOIN (FROM agent_values WHERE name = 'refusal') own
    ON own.realization_id = a.realization_id AND own.agent = a.agent
WHERE is_cooperator(a.rho)
GROUP BY ALL
