-- One row per stay of an opponent in an agent's memory.
-- opponent: The one remembered.
-- spell: 1 for the pair's first stay, 2 after the agent forgot the opponent once, and so on.
-- first_game: The round in which the opponent entered the memory.
-- last_game: The round of the stay's last game.
-- forgotten_at: The round in which the agent forgot it. NULL if it never did.
-- cooperations: Times that the opponent cooperated in the stay.
-- defections: Times that it defected.
-- payoff: What the stay's games paid the agent.
-- opponent_payoff: What they paid the opponent.
-- shunned: Whether the agent refused the opponent from last_game on, by its own threshold.
-- second_chance: Whether the agent had shunned the opponent in the stay before.
-- by_cooperator: Whether the agent's rho is above 0.5. A filter on it saves about half the work.
CREATE VIEW memory_spells AS
WITH steps AS (
    SELECT m.*, is_cooperator(a.rho) AS by_cooperator
    FROM (
        SELECT
            realization_id, round, agent, opponent, cooperated, opponent_cooperated, false AS forgot
        FROM moves
        UNION ALL
        SELECT realization_id, round, agent, forgotten, NULL, NULL, true FROM forgets
    ) m
    JOIN agents a USING (realization_id, agent)
    WHERE a.memory_size > 0
), numbered AS (
    -- A forget closes its own spell, so it does not count itself. A filter gets past a window only
    -- on the columns of its partition, so by_cooperator is one.
    SELECT *, 1 - forgot::INTEGER + sum(forgot::INTEGER) OVER (
        PARTITION BY realization_id, agent, opponent, by_cooperator
        ORDER BY round ROWS UNBOUNDED PRECEDING
    )::INTEGER AS spell
    FROM steps
), spells AS (
    SELECT
        realization_id, agent, opponent, by_cooperator, spell,
        min(round) AS first_game,
        max(if(forgot, NULL, round)) AS last_game,
        max(if(forgot, round, NULL)) AS forgotten_at,
        count(if(NOT cooperated AND opponent_cooperated, 1, NULL)) AS t,
        count(if(cooperated AND opponent_cooperated, 1, NULL)) AS r,
        count(if(NOT cooperated AND NOT opponent_cooperated, 1, NULL)) AS p,
        count(if(cooperated AND NOT opponent_cooperated, 1, NULL)) AS s
    FROM numbered
    GROUP BY realization_id, agent, opponent, by_cooperator, spell
), linked AS (
    SELECT *, lag(t + r) OVER pair AS cooperations_before, lag(p + s) OVER pair AS defections_before
    FROM spells
    WINDOW pair AS (PARTITION BY realization_id, agent, opponent, by_cooperator ORDER BY spell)
)
SELECT
    l.realization_id, l.agent, opponent, spell, first_game, last_game, forgotten_at,
    t + r AS cooperations,
    p + s AS defections,
    paid(t, r, p, s, t + r + p + s, e) AS payoff,
    paid(s, r, p, t, t + r + p + s, e) AS opponent_payoff,
    shuns(t + r, p + s, a.threshold) AS shunned,
    coalesce(shuns(cooperations_before, defections_before, a.threshold), false) AS second_chance,
    by_cooperator
FROM linked l
JOIN agents a ON a.realization_id = l.realization_id AND a.agent = l.agent
JOIN realizations ON realizations.id = l.realization_id
JOIN (SELECT id, temptation, reward, punishment, sucker, refusal FROM experiments) e
    ON e.id = realizations.experiment_id
