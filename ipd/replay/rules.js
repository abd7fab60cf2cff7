// The rules of the game that the page needs. Each stands here and nowhere else in the page.

// The payoffs and an agent's tallies, in the order of the experiments and agent_counts tables.
const [T, R, P, S, W] = [0, 1, 2, 3, 4], OUTCOMES = [T, R, P, S];
const [REFUSED, WAS_REFUSED, FORGETS, WAS_FORGOTTEN, MEETINGS, TALLIES] = [4, 5, 6, 7, 8, 9];
// How an agent stands to an opponent. From 1 to 4 it remembers their last game: CC, CD, DC or DD.
const [UNMET, FORGOTTEN, FORGIVEN] = [0, 5, 6];

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const outcome = (mine, theirs) => (mine ? (theirs ? R : S) : theirs ? T : P);
const afterGame = (mine, theirs) => (mine ? 1 : 3) + (theirs ? 0 : 1);
const perceivedRatio = (c, d) => (c + 1) / (c + d + 2);
const isTooLow = (agent, t) => t <= agent.threshold;
// Null for an agent with a refusal rule of its own, since the log does not say what that returned.
const shuns = (agent, games, t) => (agent.refusal ? null : games >= agent.grace && isTooLow(agent, t));

function perception(agent, c, d) {
  const t = perceivedRatio(c, d);
  return c + d ? { c, d, t, shuns: shuns(agent, c + d, t) } : null;
}

// `count` gives a tally, of one agent or of many.
function paid(count, payoffs) {
  const refused = count(MEETINGS) - sum(OUTCOMES, count);
  return sum(OUTCOMES, (kind) => count(kind) * payoffs[kind]) + refused * payoffs[W];
}
