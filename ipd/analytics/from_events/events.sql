-- One row per event, of all three kinds. Order by realization_id, round, step, agent.
-- round: The round, from 1.
-- step: 0 for the round's game or refusal, 1 for a forget, which follows the game.
-- kind: game, refusal or forget.
-- agent: The first of the pair, or the one who forgot.
-- other: The second of the pair, or the one forgotten.
-- agent_cooperated: In a game, whether `agent` cooperated.
-- other_cooperated: In a game, whether `other` cooperated.
-- agent_refused: In a refusal, whether `agent` refused.
-- other_refused: In a refusal, whether `other` refused.
CREATE VIEW events AS
SELECT
    realization_id, round, 0 AS step, 'game' AS kind, agent_a AS agent, agent_b AS other,
    a_cooperated AS agent_cooperated, b_cooperated AS other_cooperated,
    NULL::BOOLEAN AS agent_refused, NULL::BOOLEAN AS other_refused
FROM games
UNION ALL
SELECT realization_id, round, 0, 'refusal', agent_a, agent_b, NULL, NULL, a_refused, b_refused
FROM refusals
UNION ALL
SELECT realization_id, round, 1, 'forget', agent, forgotten, NULL, NULL, NULL, NULL
FROM forgets
