// What the pictures share: colours, canvases and the agents' order.

const INK = "#1c2430", QUIET = "#566070", MARK = "#a1248f", UNKNOWN = [247, 247, 247];
// Each runs from pale to deep.
const SCALES = {
  shunned: [[253, 208, 140], [150, 50, 0]],
  accepted: [[170, 208, 235], [8, 58, 130]],
  undecided: [[205, 205, 205], [60, 60, 60]],
};
const rgb = (colour) => `rgb(${colour.join()})`;
const blend = ([pale, deep], depth) => pale.map((value, k) => Math.round(value + (deep[k] - value) * depth));

// Orange against blue, which all common kinds of colour blindness tell apart. The scale jumps where
// the agent's behaviour does.
function perceptionColour({ threshold }, { t, shuns }) {
  if (shuns === null) return blend(SCALES.undecided, t);
  if (shuns) return blend(SCALES.shunned, 1 - t / threshold);
  return blend(SCALES.accepted, Math.max(0, (t - threshold) / (1 - threshold)));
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

// Text that can be read on any background.
function haloed(pen, text, x, y) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4, lineJoin: "round", textAlign: "center", fillStyle: INK });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

// A trait's values are numbered in their order, and each has a label and a colour.
const traitColour = (i, by) => data.orders[by].colours[agents[i].ranks[by]];

// The agents by one trait, and the runs of them that share its value.
function ordered(by) {
  const keys = agents.map(({ ranks }) => [ranks[by], ranks.rho, ranks.strategy]);
  const sorted = [...everyone].sort((i, j) => keys[i].map((key, k) => key - keys[j][k]).find(Boolean) ?? 0);
  const { labels, title } = data.orders[by], place = [], runs = [];
  sorted.forEach((i, k) => {
    place[i] = k;
    (runs[keys[i][0]] ??= { label: labels[keys[i][0]], start: k }).end = k + 1;
  });
  return { by, title, agents: sorted, place, runs };
}
