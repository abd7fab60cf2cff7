-- One row per stored generation of a lineage, inherited trait, and value that an agent has.
-- agents: The agents that have the value.
CREATE VIEW lineage_traits AS
WITH kinds AS (
    SELECT
        realization_id, strategy, rho, threshold, memory_size, play, p_cc, p_cd, p_dc, p_dd,
        count(*) AS agents
    FROM agents
    GROUP BY ALL
), evolving AS (
    SELECT r.*, unnest(string_split(inherit, ',')) AS trait
    FROM realizations r JOIN experiments e ON e.id = experiment_id
)
SELECT
    realization_id, experiment_id, cell_id, replicate, generation, fixed, n_agents, trait,
    CASE trait
        WHEN 'strategy' THEN a.strategy
        WHEN 'rho' THEN a.rho::VARCHAR
        WHEN 'threshold' THEN a.threshold::VARCHAR
        WHEN 'memory_size' THEN a.memory_size::VARCHAR
        ELSE play_label(a)
    END AS value,
    sum(agents)::INTEGER AS agents
FROM kinds a JOIN evolving r ON r.id = realization_id
GROUP BY ALL
