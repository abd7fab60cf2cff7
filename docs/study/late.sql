-- Mean rho and FMD's share in the second half of each lineage, with intervals over lineages.
WITH lineages AS (
    SELECT mu, replicate, avg(rho) AS rho, avg((a.strategy = 'FMD')::INTEGER) AS share
    FROM agents a
    JOIN realizations r ON r.id = realization_id
    JOIN experiments e ON e.id = experiment_id
    WHERE name = 'cooperation' AND generation > generations / 2
    GROUP BY ALL
)
SELECT mu, avg(rho) AS rho, margin95(list(rho)) AS rho_margin,
    avg(share) AS share, margin95(list(share)) AS share_margin
FROM lineages
GROUP BY ALL ORDER BY ALL
