-- One row per stored generation of a lineage, inherited trait, and value that an agent has.
-- agents: The agents that have the value.
-- reach: In generation 1 on a network, the seats that can take them as a parent, added up.
CREATE VIEW lineage_traits AS
WITH founders AS (
    SELECT realization_id, agent, count(*) + 1 AS seats
    FROM (
        SELECT realization_id, unnest([agent_a, agent_b]) AS agent FROM edges
        WHERE realization_id IN (SELECT id FROM realizations WHERE generation = 1)
    )
    GROUP BY ALL
), kinds AS (
    SELECT
        realization_id, strategy, rho, threshold, memory_size, play, p_cc, p_cd, p_dc, p_dd,
        count(*) AS agents, sum(seats) AS reach
    FROM agents LEFT JOIN founders USING (realization_id, agent)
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
    sum(agents)::INTEGER AS agents,
    sum(reach)::INTEGER AS reach
FROM kinds a JOIN evolving r ON r.id = realization_id
GROUP BY ALL
