// The packed log, and the state that its events lead to.

const data = JSON.parse(document.getElementById("data").textContent);
const N = data.agents.length;
const PLAYED = 1, DID = [2, 4], FORGOT = [8, 16];
// An agent's tallies, in the order of the agent_counts table.
const [T, R, P, S, REFUSED, WAS_REFUSED, FORGETS, WAS_FORGOTTEN, TALLIES] = [0, 1, 2, 3, 4, 5, 6, 7, 8];
const outcome = (mine, theirs) => (mine ? (theirs ? R : S) : theirs ? T : P);

async function unpack() {
  const text = atob(data.log);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer();
  const m = data.memories, n = data.last - data.first + 1;
  const row = (k) => new Uint16Array(buffer, 16 * m + 2 * n * k, n);
  return {
    memories: [0, 1, 2, 3].map((k) => new Uint32Array(buffer, 4 * m * k, m)),
    pair: [row(0), row(1)],
    flags: row(2),
    victim: [row(3), row(4)],
  };
}
const log = await unpack();

// c[i * N + j] and d[i * N + j] are what i remembers of j. Both are 0 if it does not.
function startingState() {
  const state = {
    round: data.first - 1,
    c: new Uint32Array(N * N),
    d: new Uint32Array(N * N),
    tallies: Uint32Array.from(data.counts.flat()),
  };
  const [agent, other, c, d] = log.memories;
  agent.forEach((i, k) => {
    state.c[i * N + other[k]] = c[k];
    state.d[i * N + other[k]] = d[k];
  });
  return state;
}

function applyRound(state, round) {
  const k = round - data.first, flags = log.flags[k];
  for (let side = 0; side < 2; side++) {
    const me = log.pair[side][k], other = log.pair[1 - side][k];
    const mine = flags & DID[side], theirs = flags & DID[1 - side];
    if (!(flags & PLAYED)) {
      if (mine) state.tallies[me * TALLIES + REFUSED]++;
      if (theirs) state.tallies[me * TALLIES + WAS_REFUSED]++;
      continue;
    }
    state.tallies[me * TALLIES + outcome(mine, theirs)]++;
    if (flags & FORGOT[side]) {
      const victim = log.victim[side][k];
      state.c[me * N + victim] = state.d[me * N + victim] = 0;
      state.tallies[me * TALLIES + FORGETS]++;
      state.tallies[victim * TALLIES + WAS_FORGOTTEN]++;
    }
    if (data.agents[me].memory_size) (theirs ? state.c : state.d)[me * N + other]++;
  }
  state.round = round;
}

function advance(state, round) {
  while (state.round < round) applyRound(state, state.round + 1);
  return state;
}

function knowledge(state, i, j) {
  const c = state.c[i * N + j], d = state.d[i * N + j];
  return c + d ? { c, d, t: (c + 1) / (c + d + 2), shuns: c <= d } : null;
}

const tally = (state, agent, kind) => state.tallies[agent * TALLIES + kind];
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const payoff = (state, agent) => sum([T, R, P, S], (k) => tally(state, agent, k) * data.payoffs[k]);
const everyone = data.agents.map((_, i) => i);

// NaN while the mean payoff is not positive, and for a group with nobody in it.
function payoffRatio(state, group) {
  const counts = [T, R, P, S].map((k) => sum(everyone, (i) => tally(state, i, k)));
  const total = sum([T, R, P, S], (k) => counts[k] * data.payoffs[k]);
  const turnover = sum([T, R, P, S], (k) => counts[k] * Math.abs(data.payoffs[k]));
  if (!(total > 1e-14 * turnover)) return NaN;
  return sum(group, (i) => payoff(state, i)) / group.length / (total / N);
}

for (const strategy of data.strategies) {
  strategy.cooperators = everyone.filter(
    (i) => data.agents[i].strategy === strategy.name && data.agents[i].rho > 0.5,
  );
}

// One pass over the log gives the charts' points, and snapshots that make seeking back quick.
const points = [], snapshots = [];
{
  const span = data.last - data.first + 1, count = Math.min(200, span);
  const every = Math.ceil(count / Math.max(1, Math.min(50, 1e7 / (N * N))));
  const state = startingState();
  for (let p = 0; p < count; p++) {
    if (p % every === 0) snapshots.push(structuredClone(state));
    const from = state.round + 1;
    advance(state, data.first - 1 + Math.floor(((p + 1) * span) / count));
    const flags = log.flags.subarray(from - data.first, state.round - data.first + 1);
    points.push({
      round: state.round,
      refused: 1 - sum(flags, (f) => f & PLAYED) / flags.length,
      ratios: data.strategies.map((s) => payoffRatio(state, s.cooperators)),
    });
  }
}

function stateAt(round, current) {
  const snapshot = snapshots.findLast((s) => s.round <= round);
  const reusable = current && snapshot.round <= current.round && current.round <= round;
  return advance(reusable ? current : structuredClone(snapshot), round);
}
