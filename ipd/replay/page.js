// The controls, and what they show.

const canvas = $("picture");
let state = null, order = null, chart = null, animation = null;
let chosen = { agent: null, opponent: null };
// Playing waits while a button of the inspector is pressed, or it would become another under the finger.
let isPressed = false, isOpen = false;

function seek(wanted) {
  const round = Math.max(data.first - 1, Math.min(data.last, wanted));
  state = stateAt(Math.max(round - 1, data.first - 1), state);
  const meeting = { text: `${pairAt(round).map(nameOf).join(" meets ")}.` };
  const events = round < data.first ? [{ text: "Press Play." }] : [meeting, ...tellRound(state, round)];
  write($("now"), "li", [...events, ...marksAt(round)].map((event) => event.text), animation);
  $("scrubber").value = $("round").value = round;
  complain("round");
  update();
}

function choose(agent, opponent, typed = null) {
  if (agent === null) [agent, opponent] = [opponent, null];
  chosen = { agent, opponent: opponent === agent ? null : opponent };
  for (const field of ["agent", "opponent"]) {
    if (field !== typed) $(field).value = chosen[field] ?? "";
    complain(field);
  }
  $("why").textContent = "";
  introduce(chosen);
  if (isOpen) revealChosen();
  update();
}

function update() {
  inspect(chosen, animation);
  followStory();
  draw();
  if (isOpen) writeAddress({ round: state.round, ...chosen });
}

function draw() {
  picture.draw(canvas, state, order, chosen);
  drawChart($("scores"), chart, state.round);
  drawChart($("refusals"), refusalChart, state.round);
  const scored = scores(state, $("measure").value);
  data.groups.forEach(({ name, label }, k) => {
    label.textContent = `${name}${data.ranked ? ":" : ""} ${Number.isNaN(scored[k]) ? "–" : scored[k].toFixed(3)}`;
  });
  if (data.ranked) $("groups").append(...data.groups.map((g, k) => [g, scored[k]]).sort((a, b) => b[1] - a[1]).map(([g]) => g.entry));
}

function revealChosen() {
  if (chosen.agent === null) return;
  const { points, zoom } = picture.whereIs(canvas, order, chosen);
  reveal(canvas, points, zoom);
}

// Zooming in goes towards the chosen, if they are in view.
function zoomBy(factor) {
  const [point] = chosen.agent === null ? [] : picture.whereIs(canvas, order, chosen).points;
  moveView(canvas, factor > 1 && point && isInView(point) ? point : view.centre, view.zoom * factor);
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
  const { labels, colours, title, named } = data.orders[picture.keyedBy(order)];
  const entries = labels.map((label, k) => swatch(colours[k], named ? label : `${title} ${label}`));
  const isShort = entries.length <= (named ? 16 : 6);
  $("traits").replaceChildren(...(isShort ? entries : [entries[0], "…", entries.at(-1)]));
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
    if (!isPressed) position += ((time - (then ?? time)) / 1000) * $("speed").value;
    then = time;
    if (Math.floor(position) > state.round) seek(Math.floor(position));
    if (state.round === data.last) pause();
    else animation = requestAnimationFrame(frame);
  };
  $("play").textContent = "Pause";
  animation = requestAnimationFrame(frame);
}

// The whole number that a text gives. Null if it is empty, and NaN if it is none from low to high.
function wholeNumber(text, low, high) {
  if (text === null || text === "") return null;
  return /^\d+$/.test(text) && low <= +text && +text <= high ? +text : NaN;
}

// A field for numbers keeps any other text to itself.
const typedIn = (field) => ($(field).validity.badInput ? "of that name" : $(field).value);

function askForRound(text) {
  const round = wholeNumber(text, data.first - 1, data.last);
  jumpTo(Number.isInteger(round) ? round : state?.round ?? data.last);
  if (Number.isNaN(round)) complain("round", `There is no round ${text} here. The page has ${number(data.first - 1)} to ${number(data.last)}.`);
}

// A number that is no agent's shows nobody in its place.
function askForAgents(texts, typed) {
  const [agent, opponent] = texts.map((text) => wholeNumber(text, 0, N - 1));
  choose(...[agent, opponent].map((i) => (Number.isNaN(i) || Number.isNaN(agent) ? null : i)), typed);
  const absent = (text) => `There is no agent ${text}. They are numbered 0 to ${N - 1}.`;
  if (Number.isNaN(agent)) complain("agent", absent(texts[0]));
  else if (Number.isNaN(opponent)) complain("opponent", absent(texts[1]));
  else if (agent !== null && agent === opponent) complain("opponent", "An agent never meets itself.");
}

function openMoment({ round, agent, opponent }) {
  askForRound(round ?? data.last);
  askForAgents([agent, opponent]);
}

$("play").onclick = togglePlay;
$("back").onclick = () => jumpTo(state.round - 1);
$("forward").onclick = () => jumpTo(state.round + 1);
$("scrubber").oninput = () => jumpTo($("scrubber").valueAsNumber);
$("round").onfocus = pause;
$("round").onchange = () => askForRound(typedIn("round"));
$("agent").oninput = () => askForAgents([typedIn("agent"), null], "agent");
$("opponent").oninput = () => askForAgents([typedIn("agent"), typedIn("opponent")], "opponent");
$("closer").onclick = () => zoomBy(2);
$("further").onclick = () => zoomBy(0.5);
for (const button of document.querySelectorAll("[data-round]")) button.onclick = () => jumpTo(+button.dataset.round);
for (const list of document.querySelectorAll(".buttons")) {
  moveByArrows(list);
  list.onpointerdown = ({ button }) => (isPressed = button === 0);
}
window.onpointerup = window.onpointercancel = window.onblur = () => (isPressed = false);
$("order").onchange = () => {
  reorder();
  revealChosen();
  draw();
};
$("measure").onchange = () => {
  chart = scoreChart($("measure").value);
  draw();
};
for (const id of ["scores", "refusals"]) $(id).onclick = (event) => jumpTo(roundUnder($(id), event));
followGestures(canvas, draw);
canvas.onclick = (event) => choose(...picture.under(canvas, order, event));
canvas.onmousemove = (event) => {
  if (event.buttons) return;
  const [i, j] = picture.under(canvas, order, event), one = i ?? j;
  const thought = i !== null && j !== null && i !== j ? ` ${opinion(state, i, j)}` : "";
  canvas.title = one === null ? "" : `${nameOf(one)}.${thought}`;
};
canvas.onkeydown = (event) => {
  const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  const shifted = (among, from, by) => among.at((Math.max(0, among.indexOf(from)) + by) % among.length);
  if (move) {
    const agent = shifted(order.agents, chosen.agent, move[0]);
    const others = picture.opponentsOf(agent, order).filter((other) => other !== agent);
    choose(agent, shifted(others, chosen.opponent, move[1]));
  } else if (event.key === "Enter") choose(chosen.agent, null);
  else if ("+=-".includes(event.key) && !event.ctrlKey && !event.metaKey) zoomBy(event.key === "-" ? 0.5 : 2);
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
for (const [id, scale] of Object.entries(SCALES)) {
  if ($(id)) $(id).style.background = `linear-gradient(${id === "shunned" ? 270 : 90}deg, ${scale.map(rgb)})`;
}
for (const group of data.groups) {
  const sample = make("canvas");
  Object.assign(group, { entry: make("span"), label: document.createTextNode("") }).entry.append(sample, group.label);
  $("groups").append(group.entry);
  stroke(surface(sample).pen, group, [[0, 5], [34, 5]]);
}

$("measure").value = points.at(-1).ratio.some(Number.isFinite) ? "ratio" : "advantage";
chart = scoreChart($("measure").value);
reorder();
const opening = readAddress() ?? data.opening;
if (opening) {
  openMoment(opening);
  revealChosen();
  draw();
  // On a phone the inspector lies below the picture. A notebook must not jump, and an arm's marks are at the top.
  const isBelow = $("inspector").offsetTop > $("memory").offsetTop;
  if (chosen.agent !== null && isBelow && HAS_ADDRESS && !$("marks")) $("inspector").scrollIntoView();
} else {
  // It opens on the outcome, with one pair's story from its beginning.
  openMoment({ agent: featured.pair[0], opponent: featured.pair[1] });
  openChapter(0);
  const most = featured.worth < SECOND_CHANCE ? "games" : "second chances";
  $("why").textContent = featured.worth ? `No pair has more ${most} than this one.` : "";
}
isOpen = true;
window.onhashchange = () => readAddress() && openMoment(readAddress());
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
