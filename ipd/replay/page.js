// The controls, and what they show. All text goes in through textContent.

const $ = (id) => document.getElementById(id);
const make = (tag, textContent = "", properties = {}) =>
  Object.assign(document.createElement(tag), { textContent }, properties);
const ratioText = (ratio) => (Number.isNaN(ratio) ? "–" : ratio.toFixed(3));
const HISTORY = 200;

let state = null, order = ordered("rho"), animation = null, story = [];
let chosen = { agent: null, opponent: null };

function seek(wanted) {
  const round = Math.max(data.first - 1, Math.min(data.last, Math.round(wanted)));
  state = stateAt(Math.max(round - 1, data.first - 1), state);
  const events = round < data.first ? [] : tellRound(state, round);
  const meeting = events.length ? events[0].agents.map(agentName).join(" meets ") : "";
  const lines = events.length ? [`${meeting}.`, ...events.map((e) => e.text)] : ["Press Play."];
  $("now").replaceChildren(...lines.map((line) => make("li", line)));
  $("scrubber").value = $("round").value = round;
  draw();
}

function draw() {
  drawMatrix($("matrix"), state, order, chosen);
  drawChart($("ratios"), ratioChart, state.round);
  drawChart($("refusals"), refusalChart, state.round);
  for (const { name, cooperators, label } of data.strategies) {
    label.textContent = `${name} ${ratioText(payoffRatio(state, cooperators))}`;
  }
  inspect();
}

function agentFacts(i) {
  const n = (kind) => tally(state, i, kind);
  return (
    `${agentName(i)} has payoff ${number(payoff(state, i))} from ${counted(sum([T, R, P, S], n), "game")} ` +
    `(payoff ratio ${ratioText(payoffRatio(state, [i]))}). It refused ${counted(n(REFUSED), "time")}, ` +
    `was refused ${counted(n(WAS_REFUSED), "time")} and forgot ${counted(n(FORGETS), "time")}.`
  );
}

function opinion(i, j) {
  const k = knowledge(state, i, j);
  if (!k) return `${i} does not remember ${j}.`;
  return `${i} remembers ${j}: ${record(k)}, t = ${k.t.toFixed(2)}, so it ${k.shuns ? "refuses" : "plays"}.`;
}

function memoryButtons(i) {
  const known = everyone.map((j) => [j, knowledge(state, i, j)]).filter(([, k]) => k);
  return known.sort(([, a], [, b]) => a.t - b.t).map(([j, k]) => {
    const button = make("button", `${j}: ${k.c}/${k.d}`, { title: opinion(i, j) });
    button.onclick = () => choose(i, j);
    button.style.background = rgb(perceptionColour(k.t));
    button.style.color = Math.abs(k.t - 0.5) > 0.25 ? "#fff" : "#000";
    return button;
  });
}

function inspect() {
  const { agent, opponent } = chosen;
  let subject = "Look closer", facts = ["Click the matrix, or type an agent's number."], known = [];
  if (opponent !== null) {
    subject = `The story of ${agent} and ${opponent}`;
    facts = [agentFacts(agent), agentFacts(opponent), opinion(agent, opponent), opinion(opponent, agent)];
  } else if (agent !== null) {
    subject = `The life of agent ${agent}`;
    known = memoryButtons(agent);
    const room = `It remembers ${known.length}, with room for ${data.agents[agent].memory_size}`;
    facts = [agentFacts(agent), `${room} (opponent: cooperations/defections).`];
  }
  $("subject").textContent = subject;
  $("facts").replaceChildren(...facts.map((fact) => make("p", fact)));
  $("known").replaceChildren(...known);
  $("history").replaceChildren(...latest(story, state.round, HISTORY).map((event) => {
    const item = make("li"), jump = make("button", number(event.round), { title: "Go to this round" });
    const run = event.times > 1 ? ` ${event.times} times since round ${number(event.since)}.` : "";
    jump.onclick = () => jumpTo(event.round);
    item.append(jump, make("span", event.text + run));
    return item;
  }));
}

function choose(agent, opponent) {
  if (agent === null) [agent, opponent] = [opponent, null];
  chosen = { agent, opponent: opponent === agent ? null : opponent };
  const named = [chosen.agent, chosen.opponent].filter((i) => i !== null);
  story = named.length ? storyOf(named) : [];
  $("agent").value = chosen.agent ?? "";
  $("opponent").value = opponent ?? "";
  draw();
}

function pause() {
  cancelAnimationFrame(animation);
  animation = null;
  $("play").textContent = "Play";
}

function jumpTo(round) {
  pause();
  seek(round);
}

function togglePlay() {
  if (animation) return pause();
  if (state.round === data.last) seek(data.first - 1);
  let position = state.round, then = null;
  const frame = (time) => {
    position += ((time - (then ?? time)) / 1000) * $("speed").value;
    then = time;
    if (Math.floor(position) > state.round) seek(Math.floor(position));
    if (state.round === data.last) pause();
    else animation = requestAnimationFrame(frame);
  };
  $("play").textContent = "Pause";
  animation = requestAnimationFrame(frame);
}

function typedAgent(id) {
  const value = $(id).valueAsNumber;
  return Number.isInteger(value) && value >= 0 && value < N ? value : null;
}

$("play").onclick = togglePlay;
$("back").onclick = () => jumpTo(state.round - 1);
$("forward").onclick = () => jumpTo(state.round + 1);
$("scrubber").oninput = () => jumpTo($("scrubber").valueAsNumber);
$("round").onfocus = pause;
$("round").onchange = () => jumpTo($("round").value ? $("round").valueAsNumber : state.round);
$("agent").onchange = $("opponent").onchange = () => choose(typedAgent("agent"), typedAgent("opponent"));
$("order").onchange = () => {
  order = ordered($("order").value);
  draw();
};
for (const id of ["ratios", "refusals"]) $(id).onclick = (event) => jumpTo(roundUnder($(id), event));
$("matrix").onclick = (event) => {
  choose(...agentsUnder($("matrix"), order, event));
  $("facts").scrollIntoView({ block: "nearest", behavior: "smooth" });
};
$("matrix").onmousemove = (event) => {
  const [i, j] = agentsUnder($("matrix"), order, event), one = i ?? j;
  const isPair = i !== null && j !== null && i !== j;
  $("matrix").title = isPair ? opinion(i, j) : one === null ? "" : agentName(one);
};
$("matrix").onkeydown = (event) => {
  const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  const shifted = (agent, by) => order.agents[(order.place[agent ?? order.agents[0]] + by + N) % N];
  if (move) choose(shifted(chosen.agent, move[0]), shifted(chosen.opponent ?? chosen.agent, move[1]));
  else if (event.key === "Enter") choose(chosen.agent, null);
  else if (event.key === "Escape") choose(null, null);
  else return;
  event.preventDefault();
  event.stopPropagation();
};
document.onkeydown = (event) => {
  const typing = event.target.matches("select, input[type=number]");
  const pressing = event.key === " " && event.target.matches("button");
  if (typing || pressing || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = event.shiftKey ? 1000 : 1;
  const round = { ArrowLeft: state.round - step, ArrowRight: state.round + step, Home: 0, End: data.last }[event.key];
  if (event.key === " ") togglePlay();
  else if (round !== undefined) jumpTo(round);
  else return;
  event.preventDefault();
};

$("unknown").style.background = rgb(UNKNOWN);
for (const [id, ends] of [["refused", [0, 0.5]], ["trusted", [0.501, 1]]]) {
  $(id).style.background = `linear-gradient(90deg, ${ends.map((t) => rgb(perceptionColour(t)))})`;
}
for (const strategy of data.strategies) {
  const entry = make("span"), sample = make("canvas");
  strategy.label = document.createTextNode("");
  entry.append(sample, strategy.label);
  $("strategies").append(entry);
  stroke(surface(sample).pen, strategy, [[0, 5], [34, 5]]);
}

seek(data.first - 1);
window.onresize = draw;
// For the console, and for checking the page against the store.
window.replay = { seek: jumpTo, state: () => state, payoffs: () => everyone.map((i) => payoff(state, i)) };
