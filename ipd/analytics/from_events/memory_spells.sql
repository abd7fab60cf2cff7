-- One row per stay of an opponent in an agent's memory. Filter it by realization_id.
-- opponent: The one remembered.
-- spell: 1 for the pair's first stay, 2 after the agent forgot the opponent once, and so on.
-- first_game: The round in which the opponent entered the memory.
-- last_game: The round of the stay's last game.
-- forgotten_at: The round in which the agent forgot it. NULL if it never did.
-- cooperations: Times that the opponent cooperated in the stay.
-- defections: Times that it defected.
-- payoff: What the stay's games paid the agent.
-- opponent_payoff: What they paid the opponent.
-- shunned: Whether the agent refused the opponent from last_game on.
-- second_chance: Whether the agent had shunned the opponent in the stay before.
CREATE VIEW memory_spells AS
WITH steps AS (
    SELECT m.*, false AS forgot
    FROM moves m
    JOIN agents a ON a.realization_id = m.realization_id AND a.agent = m.agent
    WHERE a.memory_size > 0
    UNION ALL BY NAME
    SELECT realization_id, round, agent, forgotten AS opponent, true AS forgot FROM forgets
), numbered AS (
    -- A forget closes its own spell, so it does not count itself.
    SELECT *, 1 - forgot::INTEGER + sum(forgot::INTEGER) OVER (
        PARTITION BY realization_id, agent, opponent ORDER BY round ROWS UNBOUNDED PRECEDING
    )::INTEGER AS spell
    FROM steps
), spells AS (
    SELECT
        realization_id, agent, opponent, spell,
        min(round) AS first_game,
        max(round) FILTER (NOT forgot) AS last_game,
        max(round) FILTER (forgot) AS forgotten_at,
        count(*) FILTER (opponent_cooperated) AS cooperations,
        count(*) FILTER (NOT opponent_cooperated) AS defections,
        sum(payoff) AS payoff,
        sum(opponent_payoff) AS opponent_payoff
    FROM numbered
    GROUP BY realization_id, agent, opponent, spell
)
SELECT
    *,
    cooperations <= defections AS shunned,
    lag(cooperations <= defections, 1, false) OVER (
        PARTITION BY realization_id, agent, opponent ORDER BY spell
    ) AS second_chance
FROM spells
