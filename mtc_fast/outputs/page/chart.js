// The SVG chart of one series.
const HEIGHT = 280;
const TOP = 12;
const BOTTOM = HEIGHT - 24;
// A narrower chart, or a hidden one, is drawn this wide and then scaled.
const LEAST_WIDTH = 240;
const LETTER_WIDTH = 7;

// Return round tick values whose range covers the given values and zero.
function ticksFor(values) {
  const least = values.reduce((a, b) => Math.min(a, b), 0);
  const most = values.reduce((a, b) => Math.max(a, b), 0);
  const rough = (most - least || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10, 20].find((n) => n * power >= rough);
  const first = Math.floor(least / step);
  const last = Math.max(first + 1, Math.ceil(most / step));
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

// Return the scales of a chart. A forecast's outer band may run off it, since scaling to that would flatten the rest.
function scalesFor(rows, wantedWidth) {
  const inner = bands.slice(1).flatMap(({ low, high }) => [low, high]);
  const always = ["reported", "estimate", "then", ...inner];
  const names = (row) => (row.isAhead || !outer ? always : [...always, outer.low, outer.high]);
  const values = rows.flatMap((row) => names(row).map((name) => row[name]));
  const ticks = ticksFor(values.filter(Number.isFinite));
  const [least, most] = [ticks[0], ticks.at(-1)];
  const width = Math.max(wantedWidth, LEAST_WIDTH);
  const left = 14 + LETTER_WIDTH * Math.max(...ticks.map((tick) => compact.format(tick).length));
  const spacing = Math.max(width - left - 12, 1) / Math.max(rows.length - 1, 1);
  return {
    ticks,
    width,
    left,
    spacing,
    x: (n) => left + 4 + n * spacing,
    y: (value) => TOP + ((most - Math.min(Math.max(value, least), most)) / (most - least)) * (BOTTOM - TOP),
  };
}

function addShape(chart, tag, attributes, text = "") {
  const shape = chart.appendChild(document.createElementNS(chart.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return shape;
}

function drawAxes(chart, rows, { ticks, width, left, spacing, x, y }) {
  for (const tick of ticks) {
    addShape(chart, "line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) });
    addShape(chart, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, compact.format(tick));
  }
  // Labels count back from the newest date, as far apart as their length needs. One at an edge moves inward.
  const labelWidth = LETTER_WIDTH * rows[0].date.length;
  const stride = Math.ceil((1.6 * labelWidth) / spacing);
  rows.forEach(({ date }, n) => {
    if ((data.newest - n) % stride) return;
    const middle = Math.min(Math.max(x(n), labelWidth / 2), width - labelWidth / 2);
    addShape(chart, "line", { class: "tick", x1: x(n), x2: x(n), y1: BOTTOM, y2: BOTTOM + 5 });
    addShape(chart, "text", { x: middle, y: HEIGHT - 4, "text-anchor": "middle" }, date);
  });
}

// Draw the estimates from date `first` to date `last` with their bands. A complete date stands at what is reported.
function drawEstimates(chart, rows, { x, y }, kind, first, last) {
  function points(name) {
    const values = rows.map((row, n) => [n, row[name] ?? row.reported]);
    const drawn = values.filter(([n, value]) => first <= n && n <= last && Number.isFinite(value));
    return drawn.map(([n, value]) => `${x(n)},${y(value)}`);
  }
  for (const { low, high } of bands) {
    addShape(chart, "polygon", { class: `band ${kind}`, points: [...points(low), ...points(high).reverse()].join(" ") });
  }
  addShape(chart, "polyline", { class: kind, points: points("estimate").join(" ") });
}

function drawMarks(chart, rows, { ticks, x, y }) {
  rows.forEach((row, n) => {
    if (row.missed) addShape(chart, "line", { class: "missed", x1: x(n), x2: x(n), y1: TOP, y2: BOTTOM });
    if (Number.isFinite(row.then)) addShape(chart, "circle", { class: "then", cx: x(n), cy: y(row.then), r: rows.length > 40 ? 2 : 3 });
    if (row.doubt && Number.isFinite(row.estimate)) addShape(chart, "circle", { class: "doubted", cx: x(n), cy: y(row.estimate), r: 5 });
    if (row[outer?.high] > ticks.at(-1)) addShape(chart, "path", { class: "cut", d: `M${x(n) - 4},${TOP} h8 l-4,-8 z` });
    if (row[outer?.low] < ticks[0]) addShape(chart, "path", { class: "cut", d: `M${x(n) - 4},${BOTTOM - 8} h8 l-4,8 z` });
  });
}

// Draw the rows of one series, and return the scales. The view box lets the chart shrink to paper, or to any width.
function drawChart(chart, rows, wantedWidth) {
  const scales = scalesFor(rows, wantedWidth);
  chart.replaceChildren();
  chart.setAttribute("viewBox", `0 0 ${scales.width} ${HEIGHT}`);
  drawAxes(chart, rows, scales);
  drawEstimates(chart, rows, scales, "estimate", rows.findIndex((row) => "estimate" in row) - 1, data.newest);
  if (rows.at(-1).isAhead) drawEstimates(chart, rows, scales, "forecast", data.newest, rows.length);
  const reported = rows.flatMap((row, n) => (Number.isFinite(row.reported) ? `${scales.x(n)},${scales.y(row.reported)}` : []));
  addShape(chart, "polyline", { class: "reported", points: reported.join(" ") });
  drawMarks(chart, rows, scales);
  addShape(chart, "line", { class: "cursor", y1: TOP, y2: BOTTOM, visibility: "hidden" });
  return scales;
}
