-- One row per agent, with a column for every trait and parameter. Later releases add columns.
CREATE VIEW agent_traits AS
WITH mixed AS (
    -- On a network a memory size that follows the degree sets no kind apart.
    SELECT
        realization_id, min(threshold) < max(threshold) AS by_threshold,
        min(memory_size) < max(memory_size)
            AND bool_or(memory_size <> floor(mu * (degree + 1) + 1e-9)) AS by_size
    FROM agents
    JOIN degrees USING (realization_id, agent)
    JOIN realizations r ON r.id = realization_id
    GROUP BY realization_id
), differing AS (
    SELECT realization_id, name
    FROM agent_values JOIN realizations ON id = realization_id
    WHERE name <> 'label'
    GROUP BY realization_id, name, n_agents
    HAVING count(*) < n_agents OR min(number) < max(number) OR min(text) < max(text)
), marks AS (
    SELECT
        realization_id, agent,
        string_agg(name || ' ' || coalesce(text, regexp_replace(number::VARCHAR, '\.0$', '')), ', '
            ORDER BY name) AS words
    FROM agent_values JOIN differing USING (realization_id, name)
    GROUP BY realization_id, agent
), own AS (
    SELECT realization_id, agent, max(if(name = 'label', text, NULL)) AS label, {pivot}
    FROM agent_values GROUP BY realization_id, agent
)
SELECT
    a.realization_id, a.agent,
    coalesce(v.label, concat_ws(
        ', ', a.strategy, play_label(a), if(by_threshold, 'threshold ' || a.threshold, NULL),
        if(by_size, 'memory_size ' || a.memory_size, NULL), m.words
    )) AS label,
    a.* EXCLUDE (realization_id, agent),
    {columns}
FROM agents a
LEFT JOIN own v ON v.realization_id = a.realization_id AND v.agent = a.agent
LEFT JOIN mixed ON mixed.realization_id = a.realization_id
LEFT JOIN marks m ON m.realization_id = a.realization_id AND m.agent = a.agent
