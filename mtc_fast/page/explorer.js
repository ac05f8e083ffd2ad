// Labels come from the user's data, so they enter the page only as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const [search, found, list, more, panel] = ["search", "found", "list", "more", "series"].map((id) => document.getElementById(id));
const ROWS = 12;

// The reverse of _packed in explorer.py.
async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const bytes = new Uint8Array(planes.length);
  const size = planes.length / 8;
  for (let plane = 0; plane < 8; plane++) {
    for (let n = 0; n < size; n++) bytes[8 * n + plane] = planes[plane * size + n];
  }
  return new Float64Array(bytes.buffer);
}

const [coarse, fine, tiny] = [{ maximumFractionDigits: 0 }, { maximumFractionDigits: 1 }, { maximumSignificantDigits: 3 }].map(
  (digits) => new Intl.NumberFormat("en-US", digits),
);
const number = (value) => (Math.abs(value) >= 1000 ? coarse : Math.abs(value) >= 10 ? fine : tiny).format(value + 0);
const interval = (low, high) => (data.intervals ? `${number(low)} to ${number(high)}` : "–");
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

const nFeatures = data.features.length;
const nSeries = data.locations.length * nFeatures;
const totals = await unpack(data.totals);
const COLUMNS = { reported: 0, outstanding: 2, low: 3, high: 4 };
const total = (series, name) => totals[series * (totals.length / nSeries) + COLUMNS[name]];
const [plainLocations, plainFeatures] = [data.locations.map(plain), data.features.map(plain)];

function label(series) {
  const parts = [data.locations[Math.floor(series / nFeatures)], data.features[series % nFeatures]];
  return parts.filter((part) => part !== "all").join(" · ") || "all";
}

function addRow(body, texts) {
  const row = body.insertRow();
  for (const text of texts) row.insertCell().append(text);
  row.cells[0].className = "label";
  return row;
}

// The list

const view = { order: [], sort: "", descending: false, shown: ROWS, open: -1 };

function matches() {
  const query = plain(search.value).trim();
  const having = (words) => view.order.filter((series) => {
    const text = `${plainLocations[Math.floor(series / nFeatures)]} ${plainFeatures[series % nFeatures]}`;
    return words.every((word) => text.includes(word));
  });
  const asTyped = query ? having([query]) : view.order;
  return asTyped.length ? asTyped : having(query.split(/[\s·]+/));
}

function showList() {
  const all = matches();
  const body = document.createElement("tbody");
  for (const series of all.slice(0, view.shown)) {
    const name = Object.assign(document.createElement("button"), { textContent: label(series) });
    const range = interval(total(series, "low"), total(series, "high"));
    const row = addRow(body, [name, number(total(series, "reported")), number(total(series, "outstanding")), range]);
    row.cells[1].className = "minor";
    row.dataset.series = series;
    if (series === view.open) row.setAttribute("aria-current", "true");
  }
  list.tBodies[0].replaceWith(body);
  found.textContent = all.length ? `${coarse.format(all.length)} of ${coarse.format(nSeries)} series. Choose one to open it.` : "No series has that label.";
  more.hidden = all.length <= view.shown;
}

function sortBy(name) {
  view.descending = name === view.sort ? !view.descending : name !== "label";
  view.sort = name;
  const key = name === "label" ? (series) => series : (series) => total(series, name);
  const sign = view.descending ? -1 : 1;
  view.order = Array.from({ length: nSeries }, (_, series) => series).sort((a, b) => sign * (key(a) - key(b)));
  for (const button of list.tHead.querySelectorAll("button")) {
    button.parentNode.ariaSort = button.dataset.sort !== name ? null : view.descending ? "descending" : "ascending";
  }
  showList();
}

// One series

function draw({ reported, estimate, low, high }) {
  const chart = panel.querySelector("svg");
  const add = (tag, attributes, text = "") => {
    const element = chart.appendChild(document.createElementNS(chart.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  chart.replaceChildren();
  const { width, height } = chart.getBoundingClientRect();
  const values = [0, ...reported, ...estimate, ...low, ...high];
  const rough = (Math.max(...values) - Math.min(...values) || 1) / 4;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const [bottom, top] = [Math.floor(Math.min(...values) / step), Math.max(1, Math.ceil(Math.max(...values) / step))];
  const left = 14 + 7 * Math.max(number(top * step).length, number(bottom * step).length, number(step).length);
  const last = reported.length - 1;
  const x = (date) => left + (date / (last || 1)) * (width - left - 6);
  const y = (value) => 8 + ((top - value / step) / (top - bottom)) * (height - 32);
  for (let tick = bottom; tick <= top; tick++) {
    add("line", { class: "grid", x1: left, x2: width, y1: y(tick * step), y2: y(tick * step) });
    add("text", { x: left - 6, y: y(tick * step) + 4, "text-anchor": "end" }, number(tick * step));
  }
  add("text", { x: left, y: height - 4 }, data.dates[0]);
  add("text", { x: width, y: height - 4, "text-anchor": "end" }, data.dates[last]);
  // The nowcast sets out from the last complete date.
  const first = Math.max(0, last - data.incomplete);
  const points = (recent) => [...reported.slice(first, -recent.length), ...recent].map((value, n) => `${x(first + n)},${y(value)}`);
  if (data.intervals) add("polygon", { class: "band", points: [...points(low), ...points(high).reverse()].join(" ") });
  add("polyline", { class: "reported", points: reported.map((value, date) => `${x(date)},${y(value)}`).join(" ") });
  add("polyline", { class: "estimate", points: points(estimate).join(" ") });
}

async function open(series) {
  view.open = series;
  const chunk = await unpack(data.series[Math.floor(series / data.chunk)]);
  if (view.open !== series) return;
  const size = data.dates.length + data.incomplete * (data.intervals ? 3 : 1);
  const values = Array.from(chunk.subarray((series % data.chunk) * size).subarray(0, size));
  const [reported, estimate, low, high] = [data.dates.length, ...Array(3).fill(data.incomplete)].map((n) => values.splice(0, n));
  const body = document.createElement("tbody");
  for (let back = 1; back <= data.incomplete; back++) {
    addRow(body, [data.dates.at(-back), number(reported.at(-back)), number(estimate.at(-back)), interval(low.at(-back), high.at(-back))]);
  }
  panel.querySelector("tbody").replaceWith(body);
  panel.querySelector("h3").textContent = label(series);
  panel.hidden = false;
  (window.onresize = () => draw({ reported, estimate, low, high }))();
  showList();
}

search.addEventListener("input", () => {
  view.shown = ROWS;
  showList();
});
more.addEventListener("click", () => {
  view.shown *= 4;
  showList();
});
list.addEventListener("click", async ({ target }) => {
  const row = target.closest("[data-series]");
  if (target.dataset.sort) sortBy(target.dataset.sort);
  if (row) {
    await open(Number(row.dataset.series));
    panel.scrollIntoView({ block: "start" });
  }
});
sortBy("outstanding");
await open(view.order[0]);
document.body.dataset.ready = "";
