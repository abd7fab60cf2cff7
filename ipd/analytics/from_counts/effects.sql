-- One row per moment, future and agent of a fork.
-- moment: Which of the fork's moments, from 1, in the order given.
-- future: The future, from 1.
-- effect: The agent's payoff in the changed arm, less that in the control.
-- parent_id: The realization that was forked. Over many moments, these are the samples.
-- control_id: The realization of the control.
-- changed_id: That of the changed arm.
CREATE VIEW effects AS
WITH pairs AS (
    SELECT
        experiment_id, moment, future, parent_id, any_value(cell_id) AS cell_id,
        max(if(changed, NULL, realization_id)) AS control_id,
        max(if(changed, realization_id, NULL)) AS changed_id
    FROM arms JOIN (SELECT id, cell_id FROM realizations) ON id = realization_id
    GROUP BY ALL
)
SELECT
    experiment_id, moment, future, a.agent,
    -- Adding 0 turns -0.0 into 0.0.
    paid(
        b.temptations - a.temptations, b.rewards - a.rewards, b.punishments - a.punishments,
        b.suckers - a.suckers, b.meetings - a.meetings, e
    ) + 0 AS effect,
    parent_id, control_id, changed_id
FROM pairs
JOIN agent_counts a ON a.realization_id = control_id
JOIN agent_counts b ON b.realization_id = changed_id AND b.agent = a.agent
JOIN cell_payoffs e ON e.cell_id = pairs.cell_id
