// The packed log, and the state that its events lead to.

const data = JSON.parse(document.getElementById("data").textContent);
// Like agents share one profile.
const agents = data.profileOf.map((k) => data.profiles[k]);
const N = agents.length, everyone = agents.map((_, i) => i);
const PLAYED = 1, DID = [2, 4];

// Tables by name, each with its columns by name.
async function unpack() {
  const text = atob(data.log);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer(), tables = {};
  const ARRAYS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f8: Float64Array };
  let offset = 0;
  for (const [table, column, type, size] of data.columns) {
    (tables[table] ??= {})[column] = new ARRAYS[type](buffer.slice(offset, (offset += size)));
  }
  return tables;
}
const { meetings, forgets, advice, memories, situations } = await unpack();

// The rows of round `data.first + k` run from `starts[k]` to just before `starts[k + 1]`.
for (const table of [forgets, advice]) {
  table.starts = new Uint32Array(table.perRound.length + 1);
  table.perRound.forEach((rows, k) => (table.starts[k + 1] = table.starts[k] + rows));
}
const rowsAt = ({ starts }, k) => Array.from({ length: starts[k + 1] - starts[k] }, (_, n) => starts[k] + n);
const seats = [meetings.a, meetings.b];
const pairAt = (round) => (round < data.first ? [] : seats.map((seat) => seat[round - data.first]));

// A link is one agent's side of a pair that can meet. On a network, edge k has 2k and 2k + 1.
const neighbours = everyone.map(() => new Map());
data.network?.edges.forEach(([a, b], k) => {
  neighbours[a].set(b, 2 * k);
  neighbours[b].set(a, 2 * k + 1);
});
const LINKS = data.network ? 2 * data.network.edges.length : N * N;
const link = data.network ? (i, j) => neighbours[i].get(j) : (i, j) => i * N + j;
const opponentsOf = (i) => (data.network ? [...neighbours[i].keys()] : everyone);

// c and d are what an agent remembers of an opponent, by link. Both are 0 if it does not.
function startingState() {
  const state = {
    round: data.first - 1,
    c: new Uint32Array(LINKS),
    d: new Uint32Array(LINKS),
    standing: new Uint8Array(LINKS),
    tallies: Uint32Array.from(data.counts.flat()),
  };
  memories.agent.forEach((i, k) => {
    state.c[link(i, memories.opponent[k])] = memories.c[k];
    state.d[link(i, memories.opponent[k])] = memories.d[k];
  });
  situations.agent.forEach((i, k) => {
    const at = link(i, situations.opponent[k]);
    state.standing[at] = state.c[at] + state.d[at] ? situations.situation[k] : FORGOTTEN;
  });
  return state;
}

const knowledge = (state, i, j) => perception(agents[i], state.c[link(i, j)], state.d[link(i, j)]);
const memoryOf = (state, i) => opponentsOf(i).map((j) => [j, knowledge(state, i, j)]).filter(([, k]) => k);

function applyMeeting(state, k) {
  const flags = meetings.flags[k];
  for (let side = 0; side < 2; side++) {
    const me = seats[side][k], other = seats[1 - side][k];
    const mine = flags & DID[side], theirs = flags & DID[1 - side];
    state.tallies[me * TALLIES + MEETINGS]++;
    if (!(flags & PLAYED)) {
      if (mine) state.tallies[me * TALLIES + REFUSED]++;
      if (theirs) state.tallies[me * TALLIES + WAS_REFUSED]++;
      continue;
    }
    state.tallies[me * TALLIES + outcome(mine, theirs)]++;
    const at = link(me, other), remembers = agents[me].memory_size > 0;
    if (remembers) (theirs ? state.c : state.d)[at]++;
    state.standing[at] = remembers ? afterGame(mine, theirs) : FORGOTTEN;
  }
}

// They come after the game, since a fork can make an agent forget the one that it has just played.
function applyForgets(state, k) {
  for (let row = forgets.starts[k]; row < forgets.starts[k + 1]; row++) {
    const who = forgets.agent[row], whom = forgets.forgotten[row], at = link(who, whom);
    state.standing[at] = knowledge(state, who, whom)?.shuns ? FORGIVEN : FORGOTTEN;
    state.c[at] = state.d[at] = 0;
    state.tallies[who * TALLIES + FORGETS]++;
    state.tallies[whom * TALLIES + WAS_FORGOTTEN]++;
  }
}

function applyRound(state, round) {
  applyMeeting(state, round - data.first);
  applyForgets(state, round - data.first);
  state.round = round;
}

function advance(state, round) {
  while (state.round < round) applyRound(state, state.round + 1);
  return state;
}

const tally = (state, agent, kind) => state.tallies[agent * TALLIES + kind];
const payoff = (state, agent) => paid((kind) => tally(state, agent, kind), data.payoffs);
const mean = (items, value) => sum(items, value) / items.length;

// Each takes a state, and gives a function that scores a group. An empty group has NaN.
const measures = {
  // NaN too while the mean payoff is not positive.
  ratio(state) {
    const all = (kind) => sum(everyone, (i) => tally(state, i, kind));
    const total = paid(all, data.payoffs);
    const turnover = sum(OUTCOMES, (kind) => all(kind) * Math.abs(data.payoffs[kind]));
    const whole = total > 1e-14 * turnover ? total / N : NaN;
    return (group) => mean(group, (i) => payoff(state, i)) / whole;
  },
  advantage(state) {
    const perMeeting = (i) => payoff(state, i) / Math.max(1, tally(state, i, MEETINGS));
    const whole = mean(everyone, perMeeting);
    return (group) => mean(group, perMeeting) - whole;
  },
};
const scores = (state, measure) => data.groups.map((g) => g.members).map(measures[measure](state));

// One pass over the log gives the charts' points, snapshots that make seeking back quick, and the
// pair to open on: the one with the most second chances, or else the most games.
const points = [], snapshots = [], featured = { pair: pairAt(data.first), worth: 0 };
const SECOND_CHANCE = 2 ** 21;
{
  const span = data.last - data.first + 1, count = Math.min(200, span, Math.max(10, Math.floor(span / 20)));
  const every = Math.ceil(count / Math.max(1, Math.min(50, 1e7 / LINKS)));
  const state = startingState(), worth = new Map();
  const weigh = (a, b) => {
    const chances = sum([link(a, b), link(b, a)], (at) => state.standing[at] === FORGIVEN);
    const key = link(Math.min(a, b), Math.max(a, b));
    const total = (worth.get(key) ?? 0) + 1 + chances * SECOND_CHANCE;
    worth.set(key, total);
    if (total > featured.worth) Object.assign(featured, { pair: [a, b], worth: total });
  };
  for (let p = 0; p < count; p++) {
    if (p % every === 0) snapshots.push(structuredClone(state));
    const [from, to] = [p, p + 1].map((part) => Math.floor((part * span) / count));
    let games = 0;
    for (let k = from; k < to; k++) {
      if (meetings.flags[k] & PLAYED) {
        games++;
        weigh(meetings.a[k], meetings.b[k]);
      }
      applyRound(state, data.first + k);
    }
    const [ratio, advantage] = [scores(state, "ratio"), scores(state, "advantage")];
    points.push({ round: state.round, refused: 1 - games / (to - from), ratio, advantage });
  }
}

function stateAt(round, current) {
  const snapshot = snapshots.findLast((s) => s.round <= round);
  const reusable = current && snapshot.round <= current.round && current.round <= round;
  return advance(reusable ? current : structuredClone(snapshot), round);
}
