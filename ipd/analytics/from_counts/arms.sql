-- One row per realization of a fork.
-- moment: Which of the fork's moments, from 1, in the order given.
-- parent_experiment: The name of the experiment that was forked.
-- parent_id: The realization that was forked, by its id in the store where that was done.
-- parent_digest: Its digest, which finds it in any store that still has it.
-- round: The arm has the parent's events up to the end of this round.
-- future: The future, from 1. Its two arms share all their chance.
-- changed: False in the control.
CREATE VIEW arms AS
SELECT
    r.id AS realization_id, r.experiment_id, moment, parent_experiment, parent_id, parent_digest,
    round, r.replicate AS future, changed
FROM realizations r
JOIN (
    SELECT
        cell_id,
        max(if(name = 'fork.moment', number, NULL))::INTEGER AS moment,
        max(if(name = 'fork.parent_experiment', text, NULL)) AS parent_experiment,
        max(if(name = 'fork.parent_id', number, NULL))::INTEGER AS parent_id,
        max(if(name = 'fork.parent_digest', text, NULL)) AS parent_digest,
        max(if(name = 'fork.round', number, NULL))::INTEGER AS round,
        max(if(name = 'fork.changed', number, NULL)) = 1 AS changed
    FROM cell_values WHERE starts_with(name, 'fork.') GROUP BY cell_id
) v ON v.cell_id = r.cell_id
