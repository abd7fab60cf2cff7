// The who-remembers-whom matrix, where everyone can meet everyone.

const MARGIN = 50, STRIP = 10, LEAST_LABEL = 56;
// From this many pixels a cell, the strips have the agents' numbers.
const NUMBERED = 22;
const cells = document.createElement("canvas");

// The places in view along one axis: the first, and the one after the last.
const placesInView = (axis) => [
  Math.max(0, Math.floor(N * (view.centre[axis] - 0.5 / view.zoom))),
  Math.min(N, Math.ceil(N * (view.centre[axis] + 0.5 / view.zoom))),
];

// A pixel a cell.
function paintCells(state, rows, columns) {
  const pixels = new ImageData(columns.length, rows.length);
  rows.forEach((i, row) => {
    const colours = new Map([[0, UNKNOWN]]);
    columns.forEach((j, column) => {
      const c = state.c[link(i, j)], d = state.d[link(i, j)], at = 4 * (row * columns.length + column);
      // A number of its own for each pair of counts.
      const key = ((c + d) * (c + d + 1)) / 2 + d;
      if (!colours.has(key)) colours.set(key, perceptionColour(agents[i], knowledge(state, i, j)));
      const colour = colours.get(key);
      for (let k = 0; k < 3; k++) pixels.data[at + k] = colour[k];
      pixels.data[at + 3] = 255;
    });
  });
  Object.assign(cells, { width: pixels.width, height: pixels.height }).getContext("2d").putImageData(pixels, 0, 0);
}

// A long name would seem to stand over its neighbours too.
function shortened(pen, text, width) {
  const letters = [...text];
  while (pen.measureText(text).width > width && letters.pop()) text = `${letters.join("")}…`;
  return text;
}

// Draws along the top. `at` gives the pixel at which a place begins, from 0 to `size`.
function drawAxis(pen, order, [from, to], at, size, title) {
  const span = (start, end) => [start, end].map((k) => Math.max(0, Math.min(size, at(k)))).sort((a, b) => a - b);
  for (let k = from; k < to; k++) {
    const [left, right] = span(k, k + 1);
    pen.fillStyle = traitColour(order.agents[k], data.keyedBy);
    pen.fillRect(left, -STRIP - 2, right - left + 0.5, STRIP);
    if (right - left >= NUMBERED) haloed(pen, order.agents[k], (left + right) / 2, -STRIP / 2 - 2);
  }
  Object.assign(pen, { textAlign: "center", fillStyle: INK }).fillText(title, size / 2, -MARGIN + 9);
  pen.fillStyle = QUIET;
  let free = -Infinity;
  const runs = order.runs.map(({ label, start, end }) => [...span(start, end), label]);
  for (const [left, right, name] of runs.filter(([a, b]) => a < b).sort(([a], [b]) => a - b)) {
    const label = shortened(pen, name, Math.max(right - left - 12, LEAST_LABEL));
    const half = pen.measureText(label).width / 2, middle = Math.max(half, Math.min((left + right) / 2, size - half));
    if (middle - half < free) continue;
    pen.fillText(label, middle, -STRIP - 12);
    free = middle + half + 12;
  }
}

const picture = {
  insets: [MARGIN, 0],

  draw(canvas, state, order, { agent, opponent }) {
    const { pen } = surface(canvas), { project, scale, size } = projection(canvas), cell = scale / N;
    const [x, y] = project([0, 0]).map((origin) => (place) => origin - MARGIN + place * cell);
    const [columns, rows] = [0, 1].map(placesInView);
    pen.translate(MARGIN, MARGIN);
    drawAxis(pen, order, columns, x, size, `the one remembered, by ${order.title}`);
    pen.save();
    // Turned, the axis runs upwards.
    pen.transform(0, -1, 1, 0, 0, size);
    drawAxis(pen, order, rows, (place) => size - y(place), size, `the one who remembers, by ${order.title}`);
    pen.restore();

    pen.beginPath();
    pen.rect(0, 0, size, size);
    pen.clip();
    paintCells(state, order.agents.slice(...rows), order.agents.slice(...columns));
    pen.imageSmoothingEnabled = cell < 1;
    pen.drawImage(cells, x(columns[0]), y(rows[0]), cells.width * cell, cells.height * cell);
    const { place } = order, pair = pairAt(state.round);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 1 });
    if (agent !== null) pen.strokeRect(-1, y(place[agent]), size + 2, cell);
    if (opponent !== null) pen.strokeRect(x(place[opponent]), -1, cell, size + 2);
    pair.forEach((i, side) => ringAround(pen, x(place[pair[1 - side]] + 0.5), y(place[i] + 0.5), Math.max(7, cell * 0.6)));
  },

  // The agents of the row and the column under the pointer, or null in a margin.
  under(canvas, order, { offsetX, offsetY }) {
    const pixel = [offsetX, offsetY], point = projection(canvas).unproject(pixel);
    return [1, 0].map((k) => (pixel[k] < MARGIN ? null : order.agents[Math.floor(point[k] * N)] ?? null));
  },

  // What must be in view for the chosen to be seen, and the least zoom at which they can be.
  whereIs(canvas, order, { agent, opponent }) {
    const middle = (i) => (order.place[i] + 0.5) / N;
    return { points: [[opponent === null ? view.centre[0] : middle(opponent), middle(agent)]], zoom: 1 };
  },

  opponentsOf: (agent, order) => order.agents,
  keyedBy: () => data.keyedBy,
};
