// The chosen agent or pair: where it stands, what it remembers, and its story in order.

// A long story is shown a chapter at a time.
const CHAPTER = 200;
let story = [], chapter = 0;
// The opponents in the memory list, in their places.
let listed = [];

function openChapter(wanted) {
  chapter = wanted;
  const turn = (label, step) => ({ label, text: "", act: () => turnChapter(step) });
  const entries = story.slice(chapter * CHAPTER, (chapter + 1) * CHAPTER).map(({ round, text, times, until }) => ({
    round,
    label: number(round),
    text: times > 1 ? `${text} ${times} times, until round ${number(until)}.` : text,
    act: () => jumpTo(round),
  }));
  if (chapter > 0) entries.unshift(turn("Earlier", -1));
  if (story.length > (chapter + 1) * CHAPTER) entries.push(turn("Later", 1));
  const create = () => {
    const item = make("li");
    item.append(listButton(), make("span"));
    return item;
  };
  fill($("history"), entries, create, (item, { round, label, text, act }) => {
    Object.assign(item.firstChild, { textContent: label, onclick: act, title: text && "Go to this round" });
    item.lastChild.textContent = text;
    item.round = round;
  });
  $("history").scrollTop = 0;
  fadeTheFuture();
}

// Reading goes on where the two chapters meet.
function turnChapter(step) {
  openChapter(chapter + step);
  (step > 0 ? $("history").firstChild : $("history").lastChild).firstChild.focus();
}

function fadeTheFuture() {
  for (const item of $("history").children) item.classList.toggle("future", item.round > state.round);
}

// Brings the latest event into view, and scrolls nothing but the story.
function followStory() {
  const latest = Math.max(0, story.findLastIndex((entry) => entry.round <= state.round));
  if (Math.floor(latest / CHAPTER) === chapter) fadeTheFuture();
  else openChapter(Math.floor(latest / CHAPTER));
  const list = $("history"), item = list.children[(latest % CHAPTER) + (chapter > 0)];
  if (!item) return;
  const top = item.offsetTop - list.scrollTop;
  if (top < 0 || top + item.offsetHeight > list.clientHeight) list.scrollTop += top - list.clientHeight / 4;
  if (!list.contains(document.activeElement)) setTabStop(list, item.firstChild);
}

function originOf(i) {
  const parent = data.parents[i];
  if (parent === undefined) return "";
  return data.keepsSeats && parent === i ? " It had this seat in the generation before." : ` Its parent is agent ${parent} of the generation before.`;
}

function lifeOf(i) {
  const times = (kind) => counted(tally(state, i, kind), "time");
  return `It refused ${times(REFUSED)}, was refused ${times(WAS_REFUSED)} and forgot ${times(FORGETS)}.${originOf(i)}`;
}

// Those who stay keep their places, and newcomers take the places of those who left.
function inTheirPlaces(before, now) {
  const [was, is] = [new Set(before), new Set(now)], newcomers = now.filter((j) => !was.has(j));
  return [...before.map((j) => (is.has(j) ? j : newcomers.shift())), ...newcomers].filter((j) => j !== undefined);
}

function listMemory({ agent, opponent }, steady) {
  const known = new Map(memoryOf(state, agent).sort(([, a], [, b]) => Boolean(b.shuns) - Boolean(a.shuns) || a.t - b.t));
  listed = inTheirPlaces(steady ? listed : [], [...known.keys()]);
  $("known-heading").textContent = `What ${agent} remembers after round ${number(state.round)}`;
  $("known-count").textContent = `(${known.size} in all${agents[agent].refusal ? "" : "; × marks the shunned"})`;
  fill($("known"), listed, listButton, (button, j) => {
    const k = known.get(j), colour = perceptionColour(agents[agent], k), text = `${j}: c=${k.c} d=${k.d}`;
    button.textContent = k.shuns ? `× ${text}` : text;
    button.title = opinion(state, agent, j);
    button.setAttribute("aria-label", k.shuns ? `${text}, shunned` : text);
    button.setAttribute("aria-current", j === opponent);
    button.onclick = () => choose(agent, j);
    Object.assign(button.style, { background: rgb(colour), color: colour[1] < 125 ? "#fff" : "#000" });
  });
}

function listNeighbours(agent) {
  $("neighbours-heading").textContent = `${agent} has ${counted(neighbours[agent].size, "neighbour")}`;
  fill($("neighbours"), opponentsOf(agent).sort((i, j) => i - j), listButton, (button, j) => {
    Object.assign(button, { textContent: j, title: nameOf(j), onclick: () => choose(j, null) });
  });
}

// What changes only with the choice.
function introduce({ agent, opponent }) {
  const named = [agent, opponent].filter((i) => i !== null);
  $("chosen").hidden = !named.length;
  $("subject").textContent = ["Look closer", `The life of agent ${agent}`, `The story of ${agent} and ${opponent}`][named.length];
  $("own-traits").textContent = named.length === 1 ? `Its traits: ${agents[agent].traits}.` : "";
  if (opponent === null) $("known").scrollTop = 0;
  if (data.network && named.length) listNeighbours(agent);
  story = named.length ? abridged(storyOf(named)) : [];
  openChapter(0);
}

// What changes with the round too.
function inspect({ agent, opponent }, steady) {
  let facts = ["Click the picture, or type an agent's number."];
  if (opponent !== null) {
    facts = [[agent, opponent], [opponent, agent]].map(([i, j]) => `${standing(state, i)} ${opinion(state, i, j)}`);
    if (link(agent, opponent) === undefined) facts.push("They are not neighbours, so they never meet.");
  } else if (agent !== null) facts = [`${standing(state, agent)} ${lifeOf(agent)}`];
  write($("facts"), "p", facts, steady);
  if (agent !== null) listMemory({ agent, opponent }, steady);
}
