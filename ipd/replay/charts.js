// Line charts over the rounds.

const PAD = { left: 42, right: 10, top: 8, bottom: 20 };

function ticks(low, high, most) {
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((k) => k * power >= rough);
  const first = Math.ceil(low / step), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step || 0);
}

function stroke(pen, { colour, dashes = [], width = 2 }, path) {
  pen.beginPath();
  let lifted = true;
  for (const [x, y] of path) {
    if (!Number.isNaN(y)) pen[lifted ? "moveTo" : "lineTo"](x, y);
    lifted = Number.isNaN(y);
  }
  pen.setLineDash(dashes.map((length) => length * width));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

// What lies after the current round is drawn faintly.
function drawChart(canvas, { lines, low, high, label, baseline }, now) {
  const { pen, width, height } = surface(canvas), start = data.first - 1;
  const [right, bottom] = [width - PAD.right, height - PAD.bottom];
  const x = (round) => PAD.left + ((round - start) / (data.last - start)) * (right - PAD.left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - PAD.top);
  const across = (value) => [[PAD.left, y(value)], [right, y(value)]];
  pen.fillStyle = QUIET;
  pen.textAlign = "right";
  for (const value of ticks(low, high, height / 28)) {
    stroke(pen, { colour: "#e6e8ec", width: 1 }, across(value));
    pen.fillText(label(value), PAD.left - 5, y(value));
  }
  pen.textAlign = "center";
  for (const round of ticks(start, data.last, width / 90).filter(Number.isInteger)) {
    const text = number(round), half = pen.measureText(text).width / 2;
    pen.fillText(text, Math.min(x(round), width - half), bottom + 12);
  }
  if (baseline !== undefined) stroke(pen, { colour: QUIET, width: 1 }, across(baseline));
  for (const [alpha, until] of [[0.22, right], [1, x(now)]]) {
    pen.save();
    pen.beginPath();
    pen.rect(PAD.left, PAD.top - 1, until - PAD.left, bottom - PAD.top + 2);
    pen.clip();
    pen.globalAlpha = alpha;
    for (const line of lines) stroke(pen, line, points.map((p) => [x(p.round), y(line.value(p))]));
    pen.restore();
  }
  for (const { round } of data.marks) {
    stroke(pen, { colour: MARK, width: 1.5, dashes: [3, 2] }, [[x(round), PAD.top], [x(round), bottom]]);
  }
  stroke(pen, { colour: INK, width: 1 }, [[x(now), PAD.top], [x(now), bottom]]);
}

function roundUnder(canvas, { offsetX }) {
  const share = (offsetX - PAD.left) / (canvas.clientWidth - PAD.left - PAD.right);
  return data.first - 1 + Math.round(share * (data.last - data.first + 1));
}

function scoreChart(measure) {
  // The first points rest on a few games each, and would flatten all the others.
  const values = points.slice(points.length / 20).flatMap((p) => p[measure]).filter(Number.isFinite);
  const baseline = measure === "ratio" ? 1 : 0;
  const [low, high] = [Math.min(baseline, ...values), Math.max(baseline, ...values)];
  const room = 0.06 * (high - low) || 0.05;
  const lines = data.groups.map((group, k) => ({ ...group, value: (p) => p[measure][k] }));
  return { lines, low: low - room, high: high + room, label: number, baseline };
}

const refusalChart = {
  lines: [{ colour: INK, value: (p) => p.refused }],
  low: 0,
  high: 1,
  label: (share) => `${Math.round(100 * share)}%`,
};
