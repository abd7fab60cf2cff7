-- One row per cell, with a column for every setting and parameter. Later releases add columns.
-- strategy: The one strategy. NULL unless homogeneous.
-- agents: N, as n_agents.
-- refusal_payoff: W, paid to both agents of a refused round.
CREATE VIEW cell_settings AS
SELECT
    c.id AS cell_id, c.* EXCLUDE (id, position), c.n_agents AS agents,
    e.seed, e.generations, e.inherit, e.until_fixed,
    p.temptation, p.reward, p.punishment, p.sucker, p.refusal AS refusal_payoff,
    {columns}
FROM cells c
JOIN experiments e ON e.id = c.experiment_id
JOIN cell_payoffs p ON p.cell_id = c.id
LEFT JOIN (SELECT cell_id, {pivot} FROM cell_values GROUP BY cell_id) v ON v.cell_id = c.id
