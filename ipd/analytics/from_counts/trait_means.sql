-- One row per cell of an evolution, generation, and inherited trait or parameter that is a number.
-- lineages: The lineages in the mean. One that ended when it was fixed keeps its last value.
-- mean: The agents' mean value of the trait, averaged over lineages.
-- ci_low: The lower end of its 95 % interval over lineages (Student's t).
CREATE VIEW trait_means AS
WITH numbers AS (
    SELECT *, try_cast(value AS DOUBLE) AS x FROM lineage_traits WHERE trait NOT IN ({names})
), units AS (
    -- Decimals are added, so the result is the same in any order and any store. A parameter may
    -- be too large or too small for them, and is then counted in a power of two.
    SELECT
        cell_id, trait, max(abs(x)) AS top,
        if(top = 0 OR top BETWEEN 0.01 AND 65536, 1, 2 ^ floor(log2(nullif(top, 0)))) AS unit
    FROM numbers GROUP BY cell_id, trait HAVING count(x) = count(*)
), samples AS (
    SELECT
        cell_id, generation, trait, fixed,
        sum((x / unit)::VARCHAR::DECIMAL(28, 18) * agents) / n_agents AS mean
    FROM numbers JOIN units USING (cell_id, trait)
    GROUP BY realization_id, cell_id, generation, trait, fixed, n_agents
), stored AS (
    SELECT
        cell_id, generation, trait,
        sum(x) AS total, sum(xx) AS squares,
        sum(x) FILTER (fixed) AS total_ending, sum(xx) FILTER (fixed) AS squares_ending
    FROM (SELECT *, mean::DECIMAL(38, 20) AS x, (mean ^ 2)::DECIMAL(38, 20) AS xx FROM samples)
    GROUP BY ALL
), carried AS (
    SELECT
        experiment_id, cell_id, generation, trait, lineages,
        (coalesce(total, 0) + coalesce(sum(total_ending) OVER earlier, 0)) / lineages AS mean,
        (coalesce(squares, 0) + coalesce(sum(squares_ending) OVER earlier, 0)) / lineages AS square
    FROM lineage_counts
    JOIN (SELECT DISTINCT cell_id, trait FROM stored) USING (cell_id)
    LEFT JOIN stored USING (cell_id, generation, trait)
    WINDOW earlier AS (
        PARTITION BY experiment_id, cell_id, trait ORDER BY generation
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
), spread AS (
    -- A variance within rounding error of the squares is none.
    SELECT *, student_t95(lineages - 1) * sqrt(
        if(square - mean ^ 2 > 1e-14 * square + 1e-19, square - mean ^ 2, 0)
        / nullif(lineages - 1, 0)
    ) AS margin
    FROM carried
)
SELECT
    s.experiment_id, e.name AS experiment, cell_id, generation, trait, lineages,
    s.mean * unit AS mean, (s.mean - margin) * unit AS ci_low, (s.mean + margin) * unit AS ci_high,
    c.* EXCLUDE (id, experiment_id, position)
FROM spread s
JOIN units USING (cell_id, trait)
JOIN experiments e ON e.id = s.experiment_id
JOIN cells c ON c.id = cell_id
