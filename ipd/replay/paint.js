// What the pictures share: colours, canvases and the agents' order.

const INK = "#1c2430", QUIET = "#566070", UNKNOWN = [247, 247, 247];
const REFUSING = [[253, 208, 140], [150, 50, 0]], ACCEPTING = [[170, 208, 235], [8, 58, 130]];
const rgb = (colour) => `rgb(${colour.join()})`;
const blend = ([pale, deep], depth) => pale.map((value, k) => Math.round(value + (deep[k] - value) * depth));

// Orange against blue, which all common kinds of colour blindness tell apart. The scale jumps at
// the agent's own threshold, as its behaviour does.
function perceptionColour(agent, t) {
  if (shuns(agent, t)) return blend(REFUSING, 1 - t / agent.threshold);
  return blend(ACCEPTING, (t - agent.threshold) / (1 - agent.threshold));
}

// A cleared context whose units are CSS pixels.
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, scale = devicePixelRatio;
  [canvas.width, canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function ringAround(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [["#fff", 4], ["#000", 2]]) {
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }
}

const pairOf = (state) => (state.round < data.first ? [] : log.pair.map((row) => row[state.round - data.first]));

const NAMED = data.names;
const rank = (agent, by) => (by in NAMED ? NAMED[by].indexOf(agent[by]) : agent[by]);

// Names have a colour each, and numbers run from white at 0 to black at 1.
function traitColour(agent, by) {
  if (by in NAMED) return data.colours[by][rank(agent, by)];
  return rgb(blend([[255, 255, 255], [28, 36, 48]], agent[by]));
}

// The agents by one trait, and the runs of them that share its value.
function ordered(by) {
  const keys = data.agents.map((agent) => [by, "rho", "strategy"].map((key) => rank(agent, key)));
  const agents = [...everyone].sort((i, j) => keys[i].map((key, k) => key - keys[j][k]).find(Boolean) ?? 0);
  const place = [], groups = [];
  agents.forEach((agent, k) => {
    place[agent] = k;
    const value = data.agents[agent][by], label = by in NAMED ? value : String(+value.toPrecision(3));
    if (groups.at(-1)?.label !== label) groups.push({ label, start: k, agent });
    groups.at(-1).end = k + 1;
  });
  return { by, agents, place, groups };
}
