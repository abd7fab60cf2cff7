-- 1,000 grudges that cooperators who forget at random hold after round 20,000: half against
-- agents with a rho up to 0.5, and half against the others.
WITH grudges AS (
    SELECT s.realization_id, replicate, s.agent, opponent, b.rho > 0.5 AS mistaken
    FROM memory_spells s
    JOIN realization_settings r USING (realization_id)
    JOIN agents a USING (realization_id, agent)
    JOIN agents b ON b.realization_id = s.realization_id AND b.agent = opponent
    WHERE r.experiment_id = (SELECT id FROM experiments WHERE name = 'forgetting')
        AND advice = 'none' AND a.strategy = 'FR' AND by_cooperator AND shunned
        AND last_game <= 20000 AND coalesce(forgotten_at > 20000, true)
)
SELECT realization_id, 20000 AS round, agent, opponent, 'forget' AS change
FROM grudges
QUALIFY row_number() OVER (
    PARTITION BY realization_id, mistaken ORDER BY md5(concat_ws(' ', replicate, agent, opponent))
) <= 10
ORDER BY ALL
