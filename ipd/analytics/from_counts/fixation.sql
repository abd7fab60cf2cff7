-- One row per cell of an evolution, inherited trait, and value that generation 1 has.
-- lineages: All the cell's lineages, fixed or not.
-- fixed: The lineages in which all agents came to share this value, before sharing any other.
-- unfixed: The lineages that have not fixed in this trait, on any value.
-- probability: fixed over lineages. It can still rise while any lineage is unfixed.
-- ci_low: The lower end of its 95 % interval (Wilson's).
-- neutral: Its probability without selection: k/N, where on a network an agent counts degree + 1.
-- generations: The mean generation in which it fixed. NULL if it never did.
CREATE VIEW fixation AS
WITH starts AS (
    SELECT experiment_id, cell_id, trait, value, sum(coalesce(reach, agents)) AS held
    FROM lineage_traits WHERE generation = 1
    GROUP BY ALL
), ends AS (
    SELECT cell_id, trait, arg_min(value, generation) AS value, min(generation) AS generation
    FROM lineage_traits WHERE agents = n_agents
    GROUP BY cell_id, trait, replicate
), won AS (
    SELECT cell_id, trait, value, count(*) AS fixed, avg(generation) AS generations
    FROM ends GROUP BY ALL
), begun AS (
    SELECT cell_id, count(*) AS lineages FROM realizations WHERE generation = 1 GROUP BY ALL
), counted AS (
    SELECT
        experiment_id, cell_id, trait, value, lineages, held, generations,
        coalesce(fixed, 0) AS k, 1.959963984540054 AS z,
        (k + z ^ 2 / 2) / (lineages + z ^ 2) AS middle,
        z * sqrt(k * (lineages - k) / lineages + z ^ 2 / 4) / (lineages + z ^ 2) AS margin
    FROM starts JOIN begun USING (cell_id) LEFT JOIN won USING (cell_id, trait, value)
)
SELECT
    s.experiment_id, e.name AS experiment, cell_id, trait, value, lineages, k AS fixed,
    (lineages - sum(k) OVER whole)::BIGINT AS unfixed,
    k / lineages AS probability,
    if(k = 0, 0, middle - margin) AS ci_low,
    if(k = lineages, 1, middle + margin) AS ci_high,
    held / sum(held) OVER whole AS neutral, s.generations,
    c.* EXCLUDE (id, experiment_id, position)
FROM counted s
JOIN experiments e ON e.id = s.experiment_id
JOIN cells c ON c.id = cell_id
WINDOW whole AS (PARTITION BY s.experiment_id, cell_id, trait)
