// The network. Each half of an edge shows what the agent at that end makes of the other.

const { shape, places, edges } = data.network;
// The radius in pixels from which an agent can be told from the next.
const LEGIBLE = 2.5;

// The half of an edge that starts at agent i: its start, its control point and its end.
function half(i, j) {
  const from = places[i];
  // On a torus the short way may lead over the border.
  const to = places[j].map((value, k) => (shape === "torus" ? value - Math.round(value - from[k]) : value));
  // A ring's edges bend inwards, and the longer the deeper, or they would all lie on its rim.
  const bend = shape === "ring" ? Math.tanh(6 * distance(from, to)) * Math.min(1, N / 100) : 0;
  const control = between(between(from, to, 0.5), [0.5, 0.5], bend), near = between(from, control, 0.5);
  return { i, j, curve: [from, near, between(near, between(to, control, 0.5), 0.5)] };
}
const halves = edges.flatMap(([a, b]) => [half(a, b), half(b, a)]);
const spacing = shape === "ring" ? Math.PI / N : (shape === "torus" ? 1 : 0.55) / Math.sqrt(N);

const radiusAt = (scale) => spacing * scale * (shape === "torus" ? 0.2 : 0.4);
const dotSize = (scale) => Math.max(1.2, Math.min(9, radiusAt(scale)));

const picture = {
  insets: [26, 26],

  draw(canvas, state, order, { agent, opponent }) {
    const { pen } = surface(canvas), { project, scale } = projection(canvas), radius = dotSize(scale);
    const thin = Math.max(0.5, Math.min(1.6, radius / 4));
    const trace = (path, { curve }) => {
      const [from, ...rest] = curve.map(project);
      path.moveTo(...from);
      path.quadraticCurveTo(...rest.flat());
    };
    const marked = new Path2D();
    for (const h of halves) {
      const ends = [h.i, h.j];
      if (ends.includes(agent) && (opponent === null || ends.includes(opponent))) trace(marked, h);
    }
    Object.assign(pen, { strokeStyle: "#ffe44d", lineWidth: 2 * thin + 6 }).stroke(marked);
    // A path a colour, in three layers, so that grudges lie on top.
    const layers = [new Map(), new Map(), new Map()];
    for (const h of halves) {
      const k = knowledge(state, h.i, h.j), layer = layers[k ? 1 + Boolean(k.shuns) : 0];
      const colour = k ? rgb(perceptionColour(agents[h.i], k)) : "#d8dce2";
      if (!layer.has(colour)) layer.set(colour, new Path2D());
      trace(layer.get(colour), h);
    }
    layers.forEach((layer, depth) => layer.forEach((path, strokeStyle) => {
      Object.assign(pen, { strokeStyle, lineWidth: thin * [0.7, 1, 2][depth] }).stroke(path);
    }));
    Object.assign(pen, { strokeStyle: INK, lineWidth: Math.min(1, radius / 5) });
    places.forEach((place, i) => {
      pen.beginPath();
      pen.arc(...project(place), radius, 0, 2 * Math.PI);
      pen.fillStyle = traitColour(i, order.by);
      pen.fill();
      pen.stroke();
    });
    for (const i of pairAt(state.round)) ringAround(pen, ...project(places[i]), radius + 4);
    pen.font = "bold 12px system-ui, sans-serif";
    // The upper agent's number stands above it, and the lower one's below.
    const named = [agent, opponent].filter((i) => i !== null).sort((i, j) => places[i][1] - places[j][1]);
    named.forEach((i, k) => {
      const [x, y] = project(places[i]);
      haloed(pen, i, x, y + (2 * k - 1) * (radius + 10));
    });
  },

  // The agent under the pointer, or the two of the edge under it, the nearer first.
  under(canvas, order, { offsetX, offsetY }) {
    const { project, scale } = projection(canvas), pointer = [offsetX, offsetY];
    let best = { away: dotSize(scale) + 2, found: null };
    const offer = (point, found) => {
      const away = distance(project(point), pointer);
      if (away < best.away) best = { away, found };
    };
    places.forEach((place, i) => offer(place, [i, null]));
    if (best.found) return best.found;
    best = { away: 12, found: [null, null] };
    for (const { i, j, curve: [from, control, to] } of halves) {
      for (let share = 0.1; share < 1; share += 0.12) {
        offer(between(between(from, control, share), between(control, to, share), share), [i, j]);
      }
    }
    return best.found;
  },

  // What must be in view for the chosen to be seen, and the least zoom at which they can be.
  whereIs(canvas, order, { agent, opponent }) {
    const points = [agent, opponent].filter((i) => i !== null).map((i) => places[i]);
    return { points, zoom: LEGIBLE / radiusAt(projection(canvas).size) };
  },

  opponentsOf,
  keyedBy: (order) => order.by,
};
