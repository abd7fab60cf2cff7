-- One row per realization, with the settings of its cell. Later releases add columns.
-- strategy: The one strategy. NULL unless homogeneous.
-- agents: N, as n_agents.
-- refusal_payoff: W, paid to both agents of a refused round.
CREATE VIEW realization_settings AS
SELECT r.id AS realization_id, r.replicate, r.generation, s.*
FROM realizations r
JOIN cell_settings s ON s.cell_id = r.cell_id
