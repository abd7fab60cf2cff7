// The part of the picture that is in view. The whole picture is the unit square, and `picture.insets`
// has the pixels that it leaves free before and after it.

const view = { zoom: 1, centre: [0.5, 0.5] };
const MOST_ZOOM = 256;
const distance = (p, q) => Math.hypot(p[0] - q[0], p[1] - q[1]);
const between = (p, q, share) => p.map((value, k) => value + (q[k] - value) * share);

// `scale` is the whole picture's side in pixels, and `size` that of the part in view.
function projection(canvas) {
  const [before, after] = picture.insets, size = canvas.clientWidth - before - after;
  const scale = size * view.zoom, middle = before + size / 2;
  return {
    size,
    scale,
    project: (point) => point.map((value, k) => middle + (value - view.centre[k]) * scale),
    unproject: (pixel) => pixel.map((value, k) => view.centre[k] + (value - middle) / scale),
  };
}

function moveView(canvas, centre, zoom) {
  view.zoom = Math.max(1, Math.min(MOST_ZOOM, zoom));
  view.centre = centre.map((value) => Math.max(0.5 / view.zoom, Math.min(1 - 0.5 / view.zoom, value)));
  // While all is in view, a finger on the picture scrolls the page.
  canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";
}

const isInView = (point) => point.every((value, k) => Math.abs(value - view.centre[k]) <= 0.5 / view.zoom);

// Moves only if it must, to show all the points, at a zoom of `least` if they fit.
function reveal(canvas, points, least) {
  const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((k) => end(...points.map((p) => p[k]))));
  const fitting = 0.9 / Math.max(high[0] - low[0], high[1] - low[1]);
  const zoom = Math.min(fitting, Math.max(view.zoom, least));
  if (!points.every(isInView) || zoom > view.zoom) moveView(canvas, between(low, high, 0.5), zoom);
}

// One pointer drags, two pinch, and the wheel zooms with Ctrl, as a touchpad's pinch does.
function followGestures(canvas, redraw) {
  const pointers = new Map();
  let hasMoved = false;
  const carry = (from, to, factor) => {
    const held = projection(canvas).unproject(from);
    moveView(canvas, view.centre, view.zoom * factor);
    const reached = projection(canvas).unproject(to);
    moveView(canvas, view.centre.map((value, k) => value + held[k] - reached[k]), view.zoom);
    redraw();
  };
  canvas.onpointerdown = ({ pointerId, offsetX, offsetY }) => {
    pointers.set(pointerId, [offsetX, offsetY]);
    hasMoved = pointers.size > 1;
  };
  canvas.onpointerup = canvas.onpointercancel = canvas.onpointerleave = ({ pointerId }) => pointers.delete(pointerId);
  canvas.onpointermove = ({ pointerId, offsetX, offsetY }) => {
    const from = pointers.get(pointerId), to = [offsetX, offsetY];
    if (!from || !(hasMoved ||= view.zoom > 1 && distance(from, to) > 4)) return;
    const other = [...pointers.values()].find((point) => point !== from);
    pointers.set(pointerId, to);
    if (other) carry(other, other, distance(to, other) / distance(from, other) || 1);
    else carry(from, to, 1);
  };
  canvas.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    carry([event.offsetX, event.offsetY], [event.offsetX, event.offsetY], 2 ** (-event.deltaY / 150));
  };
  // The click that ends a drag chooses nobody.
  canvas.addEventListener("click", (event) => hasMoved && event.stopImmediatePropagation(), true);
  moveView(canvas, view.centre, view.zoom);
}
