// Events as sentences, from the phrases that the terminal uses too.

const phrase = (name, values) => data.phrases[name].replace(/\{(\w+)\}/g, (_, key) => values[key]);
const number = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 10 });
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const payoffText = (value) => (Math.abs(value) < 1e6 ? String(+value.toPrecision(6)) : value.toFixed(0));
// Python rounds 0.125 and 0.625 to the even digit, where toFixed would round them up.
const twoPlaces = (t) => ((t * 8) % 4 === 1 ? t - 0.001 : t).toFixed(2);
const record = (k) => (k ? phrase("record", { ...k, t: twoPlaces(k.t) }) : phrase("no_record"));

function tellRefusal(sides) {
  const [one, other] = sides.filter((s) => s.mine).map(({ who, whom, knew }) =>
    phrase("refusing", { who, whom, record: record(knew), threshold: data.agents[who].thresholdWords }));
  const line = phrase(other ? "mutual_refusal" : "refusal", { one, other });
  return data.payoffs[W] ? `${line} ${phrase("refusal_pays", { payoff: data.payoffWords[W] })}` : line;
}

function tellGame(sides, after) {
  const [one, other] = sides.map(({ who, mine, theirs, knew, standing }) => {
    const why = data.reasons[data.agents[who].reasons][knew ? standing : 0][mine ? 1 : 0];
    return phrase(mine ? "cooperation" : "defection", { who, why, payoff: data.payoffWords[outcome(mine, theirs)] });
  });
  return [
    phrase("game", { one, other }),
    ...(sides[0].standing === UNMET ? [phrase("first_meeting")] : []),
    ...sides.filter((s) => s.standing === FORGIVEN).map((s) => phrase("second_chance", s)),
    ...sides.filter((s) => knowledge(after, s.who, s.whom)?.shuns).map((s) => phrase("grudge", s)),
  ].join(" ");
}

// Applies a round to the state, and returns its events.
function tellRound(state, round) {
  const k = round - data.first, flags = log.flags[k];
  const sides = [0, 1].map((side) => {
    const who = log.pair[side][k], whom = log.pair[1 - side][k], victim = log.victim[side][k];
    return {
      who, whom, victim,
      mine: flags & DID[side],
      theirs: flags & DID[1 - side],
      knew: knowledge(state, who, whom),
      standing: state.standing[link(who, whom)],
      lost: flags & FORGOT[side] ? knowledge(state, who, victim) : null,
    };
  });
  applyRound(state, round);
  const agents = sides.map((s) => s.who);
  if (!(flags & PLAYED)) return [{ round, agents, text: tellRefusal(sides), refusal: true }];
  const forgets = sides.filter((s) => s.lost).sort((s, t) => s.who - t.who).map(({ who, victim, lost }) => {
    const text = phrase(lost.shuns ? "forget_grudge" : "forget", { who, whom: victim, record: record(lost) });
    return { round, agents: [who, victim], text };
  });
  return [{ round, agents, text: tellGame(sides, state) }, ...forgets];
}

// Every event that names all of these agents. Rounds that do not touch the first cannot matter.
function storyOf(named) {
  const state = structuredClone(snapshots[0]), [who] = named, story = [];
  const touches = (k, side) =>
    log.pair[side][k] === who || (log.flags[k] & FORGOT[side] && log.victim[side][k] === who);
  for (let k = 0; k < log.flags.length; k++) {
    if (!touches(k, 0) && !touches(k, 1)) continue;
    story.push(...tellRound(state, data.first + k).filter((e) => named.every((i) => e.agents.includes(i))));
  }
  return story;
}

// A story with each run of refusals between the same two as one entry.
function abridged(story) {
  const entries = [];
  for (const event of story) {
    const key = event.refusal && [...event.agents].sort().join(), before = entries.at(-1);
    if (key && before?.key === key) Object.assign(before, { times: before.times + 1, until: event.round });
    else entries.push({ ...event, key, times: 1 });
  }
  return entries;
}

const memoryOf = (state, i) => (data.network ? [...neighbours[i].keys()] : everyone)
  .map((j) => [j, knowledge(state, i, j)]).filter(([, k]) => k);

function standing(state, i) {
  const games = sum(OUTCOMES, (kind) => tally(state, i, kind)), known = memoryOf(state, i);
  const paidFor = [counted(games, "game")];
  if (data.payoffs[W]) paidFor.push(counted(tally(state, i, MEETINGS) - games, "refused round"));
  return phrase("standing", {
    agent: data.agents[i].name,
    payoff: payoffText(payoff(state, i)),
    rounds: paidFor.join(" and "),
    known: known.length,
    shunned: known.filter(([, k]) => k.shuns).length,
  });
}

function opinion(state, i, j) {
  const k = knowledge(state, i, j);
  return phrase(k?.shuns ? "opinion_grudge" : "opinion", { whom: j, record: record(k) });
}
