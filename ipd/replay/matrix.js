// The who-remembers-whom matrix, where everyone can meet everyone.

const MARGIN = 50, STRIP = 10;
const cells = Object.assign(document.createElement("canvas"), { width: N, height: N });
const pixels = new ImageData(N, N);

function paintCells(state, order) {
  order.agents.forEach((i, row) => {
    const colours = new Map([[0, UNKNOWN]]);
    order.agents.forEach((j, column) => {
      const c = state.c[link(i, j)], d = state.d[link(i, j)], at = 4 * (row * N + column);
      const t = c + d ? perceivedRatio(c, d) : 0;
      if (!colours.has(t)) colours.set(t, perceptionColour(data.agents[i], t));
      const colour = colours.get(t);
      for (let k = 0; k < 3; k++) pixels.data[at + k] = colour[k];
      pixels.data[at + 3] = 255;
    });
  });
  cells.getContext("2d").putImageData(pixels, 0, 0);
}

function drawAxis(pen, agents, groups, size, title) {
  const cell = size / N;
  agents.forEach((agent, k) => {
    pen.fillStyle = traitColour(data.agents[agent], "strategy");
    pen.fillRect(k * cell, -STRIP - 2, cell + 0.5, STRIP);
  });
  pen.textAlign = "center";
  pen.fillStyle = INK;
  pen.fillText(title, size / 2, -MARGIN + 9);
  pen.fillStyle = QUIET;
  let free = -Infinity;
  for (const { label, start, end } of groups) {
    const half = pen.measureText(label).width / 2;
    const middle = Math.min(((start + end) / 2) * cell, size - half);
    if (middle - half < free) continue;
    pen.fillText(label, middle, -STRIP - 11);
    free = middle + half + 12;
  }
}

const picture = {
  draw(canvas, state, order, { agent, opponent }) {
    const { pen, width } = surface(canvas), size = width - MARGIN, cell = size / N;
    paintCells(state, order);
    pen.translate(MARGIN, MARGIN);
    pen.imageSmoothingEnabled = cell < 1;
    pen.drawImage(cells, 0, 0, size, size);
    drawAxis(pen, order.agents, order.groups, size, `the one remembered, by ${order.by}`);
    pen.save();
    // Turned, the axis runs upwards, so its agents go in reverse.
    pen.transform(0, -1, 1, 0, 0, size);
    const groups = order.groups.map((g) => ({ ...g, start: N - g.end, end: N - g.start })).reverse();
    drawAxis(pen, [...order.agents].reverse(), groups, size, `the one who remembers, by ${order.by}`);
    pen.restore();

    const at = (i) => order.place[i] * cell, pair = pairOf(state);
    pen.strokeStyle = INK;
    if (agent !== null) pen.strokeRect(-STRIP - 2, at(agent), size + STRIP + 1.5, cell);
    if (opponent !== null) pen.strokeRect(at(opponent), -STRIP - 2, cell, size + STRIP + 1.5);
    pair.forEach((i, side) => ringAround(pen, at(pair[1 - side]) + cell / 2, at(i) + cell / 2, Math.max(7, cell * 0.6)));
  },

  // The agents of the row and the column under the pointer, or null in a margin.
  under(canvas, order, { offsetX, offsetY }) {
    const cell = (canvas.clientWidth - MARGIN) / N;
    return [offsetY, offsetX].map((at) => order.agents[Math.floor((at - MARGIN) / cell)] ?? null);
  },

  opponentsOf: (agent, order) => order.agents,
  keyedColours: () => "strategy",
  listen() {},
};
