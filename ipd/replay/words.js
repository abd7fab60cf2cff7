// Events as sentences.

const number = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 6 });
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const record = (k) => `${counted(k.c, "cooperation")}, ${counted(k.d, "defection")}`;
const agentName = (i) => `Agent ${i} (ρ = ${data.agents[i].rho}, ${data.agents[i].strategy})`;

// Applies a round to the state, and returns its events. `past` has the pairs that have met and the
// grudges that were forgotten, where those are known.
function tellRound(state, round, past) {
  const k = round - data.first, flags = log.flags[k];
  const sides = [0, 1].map((side) => {
    const me = log.pair[side][k], other = log.pair[1 - side][k], victim = log.victim[side][k];
    const lost = flags & FORGOT[side] ? knowledge(state, me, victim) : null;
    const [mine, theirs] = [flags & DID[side], flags & DID[1 - side]];
    return { me, other, mine, theirs, victim, lost, knew: knowledge(state, me, other) };
  });
  applyRound(state, round);
  const agents = sides.map((s) => s.me);
  if (!(flags & PLAYED)) {
    const refusals = sides.filter((s) => s.mine && s.knew);
    const text = refusals.map((s) => `${s.me} refuses ${s.other} (${record(s.knew)}).`).join(" ");
    return [{ round, agents, text, refusal: true }];
  }
  const words = sides.map(({ me, mine, theirs }) => {
    const paid = number(data.payoffs[outcome(mine, theirs)]);
    return `${me} ${mine ? "cooperates" : "defects"} and gets ${paid}.`;
  });
  const pair = Math.min(...agents) * N + Math.max(...agents);
  if (past && data.first === 1 && !past.met.has(pair)) words.push("First meeting.");
  past?.met.add(pair);
  const forgets = [];
  for (const { me, other, victim, lost } of sides) {
    if (past?.grudges.delete(me * N + other)) words.push(`${me} gives ${other} a second chance.`);
    if (knowledge(state, me, other)?.shuns) words.push(`${me} now shuns ${other}.`);
    if (!lost) continue;
    if (lost.shuns) past?.grudges.add(me * N + victim);
    const text = `${me} forgets ${victim} (${record(lost)})${lost.shuns ? ", and the grudge" : ""}.`;
    forgets.push({ round, agents: [me, victim], text });
  }
  return [{ round, agents, text: words.join(" ") }, ...forgets];
}

// Every event that names all of these agents. Rounds that do not touch the first cannot matter.
function storyOf(named) {
  const state = structuredClone(snapshots[0]), past = { met: new Set(), grudges: new Set() };
  const [who] = named, story = [];
  log.flags.forEach((flags, k) => {
    for (let side = 0; side < 2; side++) {
      if (log.pair[side][k] === who || (flags & FORGOT[side] && log.victim[side][k] === who)) {
        const events = tellRound(state, data.first + k, past);
        story.push(...events.filter((e) => named.every((i) => e.agents.includes(i))));
        return;
      }
    }
  });
  return story;
}

// The story up to a round, newest first, with each run of like refusals as one entry.
function latest(story, round, most) {
  const entries = [];
  for (let k = story.findLastIndex((e) => e.round <= round); k >= 0; k--) {
    const event = story[k], newer = entries.at(-1);
    const key = event.refusal && [...event.agents].sort().join();
    if (key && newer?.key === key) Object.assign(newer, { times: newer.times + 1, since: event.round });
    else if (entries.length === most) break;
    else entries.push({ ...event, key, times: 1 });
  }
  return entries;
}
