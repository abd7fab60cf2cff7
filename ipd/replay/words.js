// Events as sentences, from the phrases that the terminal uses too.

const phrase = (name, values) => data.phrases[name].replace(/\{(\w+)\}/g, (_, key) => values[key]);
const number = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 10 });
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const payoffText = (value) => (Math.abs(value) < 1e6 ? String(+value.toPrecision(6)) : value.toFixed(0));
// Python rounds 0.125 and 0.625 to the even digit, where toFixed would round them up.
const twoPlaces = (t) => ((t * 8) % 4 === 1 ? t - 0.001 : t).toFixed(2);
// All its digits, if two would put it on the wrong side of the threshold.
const besideThreshold = (t, threshold) => ((+twoPlaces(t) < threshold) === (t < threshold) ? twoPlaces(t) : String(t));
const nameOf = (who) => phrase("agent", { who, traits: agents[who].summary });
const record = (k) => (k ? phrase("record", { ...k, t: twoPlaces(k.t) }) : phrase("no_record"));

const eventOf = (round, pair, sentences) => ({ round, agents: pair, text: sentences.filter(Boolean).join(" ") });
const mercy = (side) => side.knew?.shuns && phrase("mercy", side);

function tellAdvice(state, round, row) {
  const who = advice.agent[row], whom = advice.about[row], ratio = advice.ratio[row];
  const asked = memoryOf(state, who).map(([j]) => j), answers = new Map();
  const known = asked.map((j) => [j, knowledge(state, j, whom)]).filter(([, k]) => k);
  for (const [j, k] of known.sort(([, a], [, b]) => a.t - b.t || a.c - b.c)) {
    answers.set(record(k), [...(answers.get(record(k)) ?? []), j]);
  }
  const said = [...answers].map(([record, names]) => phrase("answer", { record, advisers: names.join(", ") }));
  const { advice: way, threshold, words } = agents[who];
  return eventOf(round, [who, whom], [
    phrase("asking", { who, whom, asked: asked.length, known: known.length, answers: said.join("; ") }),
    phrase(ratio < threshold ? "advised_against" : "advised_for", {
      way: phrase(way), ratio: besideThreshold(ratio, threshold), threshold: words.threshold,
    }),
  ]);
}

function tellRefusal(sides) {
  const [one, other] = sides.filter((s) => s.mine).map(({ who, whom, knew, advised }) => {
    const grounds = agents[who].grounds[knew ? "known" : advised ? "advised" : "stranger"];
    return phrase("refusing", { who, whom, record: knew ? record(knew) : phrase("stranger"), grounds });
  });
  return [
    phrase(other ? "mutual_refusal" : "refusal", { one, other }),
    ...sides.filter((s) => !s.mine).map(mercy),
    data.payoffs[W] && phrase("refusal_pays", { payoff: data.payoffWords[W] }),
  ];
}

// What a game has made of one side's grudge.
function tellGrudge({ who, whom, knew, now }) {
  const agent = agents[who];
  if (!now || agent.refusal) return "";
  if (now.shuns) return knew?.shuns ? "" : phrase("grudge", { who, whom });
  if (knew?.shuns) return phrase("grudge_ends", { who, whom });
  return isTooLow(agent, now.t) && phrase("grace", { who, whom, games: now.c + now.d, grace: agent.grace });
}

function tellGame(sides, round) {
  const [one, other] = sides.map(({ who, mine, theirs, knew, standing }) => {
    const flipped = data.flips.some(([when, agent]) => when === round && agent === who);
    const why = flipped ? phrase("flipped_by_fork") : agents[who].moves[knew ? standing : 0][mine ? 1 : 0];
    return phrase(mine ? "cooperation" : "defection", { who, why, payoff: data.payoffWords[outcome(mine, theirs)] });
  });
  return [
    ...sides.map(mercy),
    phrase("game", { one, other }),
    sides[0].standing === UNMET && phrase("first_meeting"),
    ...sides.map((s) => s.standing === FORGIVEN && phrase("second_chance", s)),
    ...sides.map(tellGrudge),
  ];
}

// Applies a round to the state, and returns those of its events that name all of `named`.
function tellRound(state, round, named = []) {
  const k = round - data.first, flags = meetings.flags[k], pair = pairAt(round);
  const isWanted = (two) => named.every((i) => two.includes(i));
  const sides = (isWanted(pair) ? pair : []).map((who, side) => ({
    who,
    whom: pair[1 - side],
    mine: flags & DID[side],
    theirs: flags & DID[1 - side],
    knew: knowledge(state, who, pair[1 - side]),
    standing: state.standing[link(who, pair[1 - side])],
    advised: rowsAt(advice, k).some((row) => advice.agent[row] === who),
  }));
  const events = sides.length ? rowsAt(advice, k).map((row) => tellAdvice(state, round, row)) : [];
  applyMeeting(state, k);
  for (const side of sides) side.now = knowledge(state, side.who, side.whom);
  if (sides.length && flags & PLAYED) events.push(eventOf(round, pair, tellGame(sides, round)));
  else if (sides.length) {
    const refusal = sides.map((s) => `${s.who} ${Boolean(s.mine)}`).sort().join();
    events.push({ ...eventOf(round, pair, tellRefusal(sides)), refusal });
  }
  for (const row of rowsAt(forgets, k)) {
    const who = forgets.agent[row], whom = forgets.forgotten[row], lost = knowledge(state, who, whom);
    if (!isWanted([who, whom])) continue;
    const text = phrase(lost?.shuns ? "forget_grudge" : "forget", { who, whom, record: record(lost) });
    events.push(eventOf(round, [who, whom], [text]));
  }
  applyForgets(state, k);
  state.round = round;
  return events;
}

const marksAt = (round) => data.marks.filter((mark) => mark.round === round);

// Every event that names all of these agents, and the changes that a fork made to any of them.
function storyOf(named) {
  const state = structuredClone(snapshots[0]), [who] = named, story = [];
  const touches = (k) => {
    for (let row = forgets.starts[k]; row < forgets.starts[k + 1]; row++) {
      if (forgets.agent[row] === who || forgets.forgotten[row] === who) return true;
    }
    return meetings.a[k] === who || meetings.b[k] === who;
  };
  for (let round = data.first; round <= data.last; round++) {
    if (touches(round - data.first)) story.push(...tellRound(state, round, named));
    else applyRound(state, round);
  }
  const marks = data.marks.filter((mark) => named.some((i) => mark.agents.includes(i)));
  return [...story, ...marks].sort((a, b) => a.round - b.round);
}

// A story with each run of like refusals between the same two as one entry.
function abridged(story) {
  const entries = [];
  for (const event of story) {
    const before = entries.at(-1);
    if (event.refusal && event.refusal === before?.refusal) Object.assign(before, { times: before.times + 1, until: event.round });
    else entries.push({ ...event, times: 1 });
  }
  return entries;
}

function standing(state, i) {
  const games = sum(OUTCOMES, (kind) => tally(state, i, kind)), known = memoryOf(state, i);
  const paidFor = [counted(games, "game")];
  if (data.payoffs[W]) paidFor.push(counted(tally(state, i, MEETINGS) - games, "refused round"));
  return phrase(agents[i].refusal ? "standing_by_rule" : "standing", {
    agent: nameOf(i),
    payoff: payoffText(payoff(state, i)),
    rounds: paidFor.join(" and "),
    known: known.length,
    shunned: known.filter(([, k]) => k.shuns).length,
    rule: agents[i].refusal,
  });
}

function opinion(state, i, j) {
  const k = knowledge(state, i, j), grudge = agents[i].mercy ? "opinion_mercy" : "opinion_grudge";
  return phrase(k?.shuns ? grudge : "opinion", { whom: j, record: record(k), mercy: agents[i].words.mercy });
}
