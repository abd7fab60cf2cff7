// The chosen agent or pair: its story in order, and where it stands. All text goes in as text.

const $ = (id) => document.getElementById(id);
const make = (tag, textContent = "", properties = {}) =>
  Object.assign(document.createElement(tag), { textContent }, properties);

// A long story is shown a chapter at a time.
const CHAPTER = 200;
let story = [], chapter = 0;

function openChapter(wanted) {
  chapter = wanted;
  const turn = (text, step) => {
    const item = make("li");
    item.append(make("button", text, { onclick: () => openChapter(chapter + step) }));
    return item;
  };
  const items = story.slice(chapter * CHAPTER, (chapter + 1) * CHAPTER).map((entry) => {
    const item = make("li"), jump = make("button", number(entry.round), { title: "Go to this round" });
    const run = entry.times > 1 ? ` ${entry.times} times, until round ${number(entry.until)}.` : "";
    jump.onclick = () => jumpTo(entry.round);
    item.append(jump, make("span", entry.text + run));
    item.dataset.round = entry.round;
    return item;
  });
  if (chapter > 0) items.unshift(turn("Earlier", -1));
  if (story.length > (chapter + 1) * CHAPTER) items.push(turn("Later", 1));
  $("history").replaceChildren(...items);
  $("history").scrollTop = 0;
  fadeTheFuture();
}

function fadeTheFuture() {
  for (const item of $("history").children) item.classList.toggle("future", item.dataset.round > state.round);
}

// Brings the latest event into view, and scrolls nothing but the story.
function followStory() {
  const latest = Math.max(0, story.findLastIndex((entry) => entry.round <= state.round));
  if (Math.floor(latest / CHAPTER) === chapter) fadeTheFuture();
  else openChapter(Math.floor(latest / CHAPTER));
  const list = $("history"), item = list.querySelectorAll("[data-round]")[latest % CHAPTER];
  if (!item) return;
  const lowest = item.offsetTop + item.offsetHeight - list.clientHeight;
  list.scrollTop = Math.min(item.offsetTop, Math.max(list.scrollTop, lowest));
}

function lifeOf(i) {
  const times = (kind) => counted(tally(state, i, kind), "time"), { memory_size, parent } = data.agents[i];
  return (
    `It has room for ${memory_size}. It refused ${times(REFUSED)}, was refused ${times(WAS_REFUSED)} and ` +
    `forgot ${times(FORGETS)}.${parent === null ? "" : ` Its parent is agent ${parent} of the generation before.`}`
  );
}

function memoryButtons(i) {
  return memoryOf(state, i).sort(([, a], [, b]) => a.t - b.t).map(([j, k]) => {
    const button = make("button", `${j}: c=${k.c} d=${k.d}`, { title: opinion(state, i, j) });
    const colour = perceptionColour(data.agents[i], k.t);
    button.onclick = () => choose(i, j);
    Object.assign(button.style, { background: rgb(colour), color: colour[1] < 125 ? "#fff" : "#000" });
    return button;
  });
}

function inspect({ agent, opponent }) {
  let subject = "Look closer", facts = ["Click the picture, or type an agent's number."];
  if (opponent !== null) {
    subject = `The story of ${agent} and ${opponent}`;
    facts = [[agent, opponent], [opponent, agent]].map(([i, j]) => `${standing(state, i)} ${opinion(state, i, j)}`);
    if (link(agent, opponent) === undefined) facts.push("They are not neighbours, so they never meet.");
  } else if (agent !== null) {
    subject = `The life of agent ${agent}`;
    facts = [`${standing(state, agent)} ${lifeOf(agent)}`];
  }
  $("subject").textContent = subject;
  $("facts").replaceChildren(...facts.map((fact) => make("p", fact)));
  $("known").replaceChildren(...(agent !== null && opponent === null ? memoryButtons(agent) : []));
}
