-- What a forgotten grudge was worth to the forgiver and to the forgiven, by the latter's rho.
WITH worths AS (
    SELECT parent_id, least(ceil(greatest(rho, 0.01) * 4), 4) / 4 AS rho_up_to,
        avg(effect) FILTER (e.agent = c.agent) AS forgiver,
        avg(effect) FILTER (e.agent = c.opponent) AS forgiven
    FROM effects e
    JOIN fork_changes c ON c.realization_id = changed_id AND e.agent IN (c.agent, c.opponent)
    JOIN agents a ON a.realization_id = changed_id AND a.agent = c.opponent
    WHERE experiment_id = (SELECT id FROM experiments WHERE name = 'acts')
    GROUP BY 1, 2
)
SELECT rho_up_to, count(*) AS realizations,
    avg(forgiver) AS forgiver, margin95(list(forgiver)) AS margin,
    avg(forgiven) AS forgiven, margin95(list(forgiven)) AS its_margin
FROM worths GROUP BY ALL ORDER BY ALL
