// The controls, and what they show.

const canvas = $("picture");
let state = null, order = null, chart = null, animation = null;
let chosen = { agent: null, opponent: null };

function seek(wanted) {
  const round = Math.max(data.first - 1, Math.min(data.last, Math.round(wanted)));
  state = stateAt(Math.max(round - 1, data.first - 1), state);
  const events = round < data.first ? [] : tellRound(state, round);
  const meeting = pairOf(state).map((i) => data.agents[i].name).join(" meets ");
  const lines = events.length ? [`${meeting}.`, ...events.map((e) => e.text)] : ["Press Play."];
  $("now").replaceChildren(...lines.map((line) => make("li", line)));
  $("scrubber").value = $("round").value = round;
  followStory();
  draw();
}

function draw() {
  picture.draw(canvas, state, order, chosen);
  drawChart($("scores"), chart, state.round);
  drawChart($("refusals"), refusalChart, state.round);
  scores(state, $("measure").value).forEach((score, k) => {
    const { name, label } = data.groups[k];
    label.textContent = `${name} ${Number.isNaN(score) ? "–" : score.toFixed(3)}`;
  });
  inspect(chosen);
}

function choose(agent, opponent, why = "") {
  if (agent === null) [agent, opponent] = [opponent, null];
  chosen = { agent, opponent: opponent === agent ? null : opponent };
  const named = [chosen.agent, chosen.opponent].filter((i) => i !== null);
  story = named.length ? abridged(storyOf(named)) : [];
  $("agent").value = chosen.agent ?? "";
  $("opponent").value = opponent ?? "";
  $("why").textContent = why;
  openChapter(0);
  draw();
}

function swatch(background, text) {
  const entry = make("span"), sample = make("i");
  sample.style.background = background;
  entry.append(sample, text);
  return entry;
}

function reorder() {
  order = ordered($("order").value);
  const by = picture.keyedColours(order), { groups } = ordered(by);
  const shown = by in NAMED || groups.length <= 6 ? groups : [groups[0], groups.at(-1)];
  const prefix = by in NAMED ? "" : `${by} `;
  $("traits").replaceChildren(...shown.map((g) => swatch(traitColour(data.agents[g.agent], by), prefix + g.label)));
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
  reorder();
  draw();
};
$("measure").onchange = () => {
  chart = scoreChart($("measure").value);
  draw();
};
for (const id of ["scores", "refusals"]) $(id).onclick = (event) => jumpTo(roundUnder($(id), event));
picture.listen(canvas, draw, () => chosen.agent);
canvas.onclick = (event) => choose(...picture.under(canvas, order, event));
canvas.onmousemove = (event) => {
  if (event.buttons) return;
  const [i, j] = picture.under(canvas, order, event), one = i ?? j;
  const thought = i !== null && j !== null && i !== j ? ` ${opinion(state, i, j)}` : "";
  canvas.title = one === null ? "" : `${data.agents[one].name}.${thought}`;
};
canvas.onkeydown = (event) => {
  const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  const shifted = (among, from, by) => among.at((Math.max(0, among.indexOf(from)) + by) % among.length);
  if (move) {
    const agent = shifted(order.agents, chosen.agent, move[0]);
    const others = picture.opponentsOf(agent, order).filter((other) => other !== agent);
    choose(agent, shifted(others, chosen.opponent, move[1]));
  } else if (event.key === "Enter") choose(chosen.agent, null);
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
$("refused").style.background = `linear-gradient(270deg, ${REFUSING.map(rgb)})`;
$("accepted").style.background = `linear-gradient(90deg, ${ACCEPTING.map(rgb)})`;
for (const group of data.groups) {
  const entry = make("span"), sample = make("canvas");
  group.label = document.createTextNode("");
  entry.append(sample, group.label);
  $("groups").append(entry);
  stroke(surface(sample).pen, group, [[0, 5], [34, 5]]);
}

// It opens on the outcome, with one pair's story from its beginning.
$("measure").value = points.at(-1).ratio.some(Number.isFinite) ? "ratio" : "advantage";
chart = scoreChart($("measure").value);
reorder();
seek(data.last);
const most = featured.worth < SECOND_CHANCE ? "games" : "second chances";
choose(...featured.pair, featured.worth ? `No pair has more ${most} than this one.` : "");
window.onresize = draw;
// For the console, and for checking the page against the store.
window.replay = {
  seek: jumpTo,
  choose,
  story: storyOf,
  state: () => state,
  payoffs: () => everyone.map((i) => payoff(state, i)),
  memories: () => everyone.flatMap((i) => memoryOf(state, i).map(([j, k]) => ({ agent: i, opponent: j, ...k }))),
};
