-- The lead of the deviants' cooperators over the residents' in each cell, paired within realizations.
WITH leads AS (
    SELECT realization_id, avg(payoff_per_meeting) AS mean,
        avg(payoff_per_meeting) FILTER (label = 'deviants')
            - avg(payoff_per_meeting) FILTER (label = 'residents') AS lead
    FROM agent_stats JOIN agent_traits t USING (realization_id, agent)
    WHERE is_cooperator(t.rho)
    GROUP BY ALL
)
SELECT name, threshold, grace, mercy, advice, avg(lead) AS lead, margin95(list(lead)) AS margin,
    avg(mean) AS payoff_per_meeting, margin95(list(mean)) AS its_margin
FROM leads JOIN realization_settings USING (realization_id)
JOIN experiments e ON e.id = experiment_id
WHERE name IN ('ways', 'forgetting')
GROUP BY ALL ORDER BY ALL
