-- One row per cell of an evolution, generation, inherited trait and value.
-- value: Where mutants take steps, one that generation 1 lacks has rows only while an agent has it.
-- lineages: The lineages in the mean. One that ended when it was fixed keeps its last share.
-- share: The share of the agents that have the value, averaged over lineages.
-- ci_low: The lower end of its 95 % interval over lineages (Student's t), at least 0.
-- ci_high: The upper end, at most 1.
-- row_share: The cell's setting `share`: that of the population's first row in generation 1.
CREATE VIEW trait_shares AS
WITH stored AS (
    -- Whole numbers are added, so the result is the same in any order and any store.
    SELECT
        cell_id, generation, trait, value, sum(agents) AS total,
        sum(agents::BIGINT * agents) AS squares, count(*) FILTER (fixed) AS ending
    FROM lineage_traits
    GROUP BY ALL
), lasting AS (
    -- Each step makes a new value, and rows of 0 for those would grow as the generations squared.
    SELECT DISTINCT cell_id, trait, value FROM stored
    WHERE generation = 1 OR cell_id NOT IN (SELECT cell_id FROM cell_values WHERE name = 'step')
), shown AS (
    SELECT cell_id, generation, trait, value FROM lineage_counts JOIN lasting USING (cell_id)
    UNION
    SELECT cell_id, generation, trait, value FROM stored
), carried AS (
    SELECT
        experiment_id, cell_id, generation, trait, value, lineages,
        coalesce(total, 0) AS total, coalesce(squares, 0) AS squares,
        coalesce(sum(ending) OVER earlier, 0) AS ended
    FROM lineage_counts
    JOIN shown USING (cell_id, generation)
    LEFT JOIN stored USING (cell_id, generation, trait, value)
    WINDOW earlier AS (
        PARTITION BY experiment_id, cell_id, trait, value ORDER BY generation
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
), means AS (
    SELECT
        s.*, total + ended * n_agents AS held, held / lineages / n_agents AS mean,
        student_t95(lineages - 1) / lineages / n_agents * sqrt(
            (lineages * (squares + ended * n_agents * n_agents) - held * held)
            / nullif(lineages - 1, 0)
        ) AS margin
    FROM carried s JOIN cells c ON c.id = cell_id
)
SELECT
    s.experiment_id, e.name AS experiment, cell_id, generation, trait, value, lineages,
    mean AS share,
    if(margin > mean, 0, mean - margin) AS ci_low,
    if(margin > 1 - mean, 1, mean + margin) AS ci_high,
    c.* EXCLUDE (id, experiment_id, position) RENAME (share AS row_share)
FROM means s
JOIN experiments e ON e.id = s.experiment_id
JOIN cells c ON c.id = cell_id
