// The who-remembers-whom matrix.

const INK = "#1c2430", QUIET = "#566070", UNKNOWN = [247, 247, 247];
const rgb = (colour) => `rgb(${colour.join()})`;

// Orange against blue, which all common kinds of colour blindness tell apart. The scale jumps at
// 0.5, as behaviour does.
function perceptionColour(t) {
  const [pale, deep] = t > 0.5 ? [[170, 208, 235], [8, 58, 130]] : [[253, 208, 140], [150, 50, 0]];
  const depth = Math.abs(t - 0.5) * 2;
  return pale.map((value, k) => Math.round(value + (deep[k] - value) * depth));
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

function ordered(by) {
  const rank = (i) => data.strategies.findIndex((s) => s.name === data.agents[i].strategy);
  const rho = (i, j) => data.agents[i].rho - data.agents[j].rho;
  const strategy = (i, j) => rank(i) - rank(j);
  const [major, minor] = by === "rho" ? [rho, strategy] : [strategy, rho];
  const agents = [...everyone].sort((i, j) => major(i, j) || minor(i, j));
  const place = [], groups = [];
  agents.forEach((agent, k) => {
    place[agent] = k;
    const label = String(data.agents[agent][by]);
    if (groups.at(-1)?.label !== label) groups.push({ label, start: k });
    groups.at(-1).end = k + 1;
  });
  return { by, agents, place, groups, stripe: agents.map((i) => data.strategies[rank(i)].colour) };
}

const MARGIN = 50, STRIP = 10;
const cells = Object.assign(document.createElement("canvas"), { width: N, height: N });
const pixels = new ImageData(N, N);

function paintCells(state, order) {
  const colours = new Map();
  order.agents.forEach((i, row) => {
    order.agents.forEach((j, column) => {
      const c = state.c[i * N + j], d = state.d[i * N + j], at = 4 * (row * N + column);
      const t = c + d ? (c + 1) / (c + d + 2) : 0;
      if (!colours.has(t)) colours.set(t, t ? perceptionColour(t) : UNKNOWN);
      const colour = colours.get(t);
      for (let k = 0; k < 3; k++) pixels.data[at + k] = colour[k];
      pixels.data[at + 3] = 255;
    });
  });
  cells.getContext("2d").putImageData(pixels, 0, 0);
}

function drawAxis(pen, order, size, title) {
  const cell = size / N;
  order.stripe.forEach((colour, k) => {
    pen.fillStyle = colour;
    pen.fillRect(k * cell, -STRIP - 2, cell + 0.5, STRIP);
  });
  pen.textAlign = "center";
  pen.fillStyle = INK;
  pen.fillText(title, size / 2, -MARGIN + 9);
  pen.fillStyle = QUIET;
  let free = -Infinity;
  for (const { label, start, end } of order.groups) {
    const half = pen.measureText(label).width / 2;
    const middle = Math.min(((start + end) / 2) * cell, size - half);
    if (middle - half < free) continue;
    pen.fillText(label, middle, -STRIP - 11);
    free = middle + half + 12;
  }
}

function drawMatrix(canvas, state, order, { agent, opponent }) {
  const { pen, width } = surface(canvas), size = width - MARGIN, cell = size / N;
  const by = order.by === "rho" ? "by ρ" : "by strategy, then ρ";
  paintCells(state, order);
  pen.translate(MARGIN, MARGIN);
  pen.imageSmoothingEnabled = cell < 1;
  pen.drawImage(cells, 0, 0, size, size);
  drawAxis(pen, order, size, `the one remembered, ${by}`);
  pen.save();
  // Turned, the axis runs upwards, so its agents go in reverse.
  pen.transform(0, -1, 1, 0, 0, size);
  const groups = order.groups.map((g) => ({ ...g, start: N - g.end, end: N - g.start })).reverse();
  drawAxis(pen, { groups, stripe: [...order.stripe].reverse() }, size, `the one who remembers, ${by}`);
  pen.restore();

  const at = (i) => order.place[i] * cell;
  pen.strokeStyle = INK;
  if (agent !== null) pen.strokeRect(-STRIP - 2, at(agent), size + STRIP + 1.5, cell);
  if (opponent !== null) pen.strokeRect(at(opponent), -STRIP - 2, cell, size + STRIP + 1.5);
  if (state.round < data.first) return;
  const [a, b] = log.pair.map((agents) => agents[state.round - data.first]);
  for (const [i, j] of [[a, b], [b, a]]) {
    pen.beginPath();
    pen.arc(at(j) + cell / 2, at(i) + cell / 2, Math.max(7, cell * 0.6), 0, 2 * Math.PI);
    for (const [colour, lineWidth] of [["#fff", 4], ["#000", 2]]) {
      Object.assign(pen, { strokeStyle: colour, lineWidth }).stroke();
    }
  }
}

// The agents of the row and the column under the pointer, or null in a margin.
function agentsUnder(canvas, order, { offsetX, offsetY }) {
  const cell = (canvas.clientWidth - MARGIN) / N;
  return [offsetY, offsetX].map((at) => order.agents[Math.floor((at - MARGIN) / cell)] ?? null);
}
