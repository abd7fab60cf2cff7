-- One row per cell of an evolution and generation.
-- lineages: The lineages that have this generation, or that ended earlier because they were fixed.
-- running: Those that have it.
CREATE VIEW lineage_counts AS
WITH stored AS (
    SELECT cell_id, generation, count(*) AS running, count(*) FILTER (fixed) AS ending
    FROM realizations
    GROUP BY ALL
), ends AS (
    SELECT experiment_id, cell_id, max(generation) AS last, bool_or(fixed) AS fixed
    FROM realizations
    GROUP BY experiment_id, cell_id, replicate
), reach AS (
    -- While a run is unfinished, its later generations would have the lineages that fixed early
    -- and lack the others. So it counts only as far as every lineage that has begun.
    SELECT
        experiment_id, cell_id,
        if(until_fixed, min(if(fixed, generations, last)), max(last)) AS last
    FROM ends JOIN experiments e ON e.id = experiment_id
    WHERE generations IS NOT NULL
    GROUP BY experiment_id, cell_id, until_fixed
)
SELECT
    experiment_id, cell_id, generation,
    (coalesce(running, 0) + coalesce(sum(ending) OVER earlier, 0))::BIGINT AS lineages,
    coalesce(running, 0) AS running
FROM (SELECT *, unnest(range(1, last + 1))::INTEGER AS generation FROM reach)
LEFT JOIN stored USING (cell_id, generation)
WINDOW earlier AS (
    PARTITION BY experiment_id, cell_id ORDER BY generation
    ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
)
