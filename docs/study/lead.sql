-- FMD's lead over FR in each cell of the experiment $name, paired within realizations.
WITH leads AS (
    SELECT cell_id,
        max(advantage) FILTER (strategy = 'FMD') - max(advantage) FILTER (strategy = 'FR') AS lead
    FROM realization_ratios
    WHERE experiment_id = (SELECT id FROM experiments WHERE name = $name)
    GROUP BY cell_id, realization_id
)
SELECT mu, threshold, noise, avg(lead) AS lead, margin95(list(lead)) AS margin
FROM leads JOIN cells ON id = cell_id
GROUP BY ALL ORDER BY ALL
