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
), held AS (
    SELECT realization_id, trait, value, count(*) AS agents, sum(seats) AS reach
    FROM inherited_traits LEFT JOIN founders USING (realization_id, agent)
    GROUP BY ALL
)
SELECT
    realization_id, experiment_id, cell_id, replicate, generation, fixed, n_agents, trait, value,
    agents::INTEGER AS agents, reach::INTEGER AS reach
FROM held JOIN realizations r ON r.id = realization_id
