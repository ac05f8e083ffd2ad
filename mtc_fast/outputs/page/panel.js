// The panel of one series: its chart, its doubts and its numbers.
const panel = byId("series");
const chart = panel.querySelector("svg");
const readout = byId("readout");
const MOST_DOUBTS = 4;
const PAPER_WIDTH = 660;
const opened = { series: null, rows: null, scales: null, pointedAt: data.newest };

function showKeys() {
  const keys = [
    ["reported", "reported so far"],
    ["estimate", "nowcast"],
    ["forecast", "forecast"],
    ["band", `${bands.map(({ title }) => title).join(" and ")} interval`],
    ["cut", "the interval goes beyond the chart"],
    ["then", "nowcast when newest"],
    ["doubted", "in doubt"],
    ["missed", "release missed"],
  ];
  const drawn = keys.filter(([kind]) => chart.querySelector(`.${kind}`));
  byId("keys").replaceChildren(...drawn.map(([kind, text]) => element("span", { className: `key ${kind}`, textContent: text })));
}

function redraw(width = chart.getBoundingClientRect().width) {
  if (!opened.rows) return;
  opened.scales = drawChart(chart, opened.rows, width);
  readout.hidden = true;
}

// Show how far off the first nowcasts of past dates were. Only dates that are now complete can be scored.
function showTrust(rows) {
  const scored = rows.filter((row) => !("estimate" in row) && Number.isFinite(row.then + row.reported));
  const errors = scored.reduce((sum, row) => sum + Math.abs(row.then - row.reported), 0);
  const totals = scored.reduce((sum, row) => sum + Math.abs(row.reported), 0);
  const sentence = `On ${scored.length} recent complete ${data.step}s, the nowcast when newest was off by ${percent(errors / totals)} on average.`;
  byId("trust").textContent = scored.length > 1 && totals ? sentence : "";
}

function showDoubts({ doubts }) {
  const named = doubts.slice(0, MOST_DOUBTS).map(({ date, reason }) => `${date} ${reason}`);
  if (doubts.length > MOST_DOUBTS) named.push(`and ${doubts.length - MOST_DOUBTS} more dates`);
  byId("warning").replaceChildren("In doubt:", element("ul"));
  byId("warning").lastChild.append(...named.map((textContent) => element("li", { textContent })));
  byId("warning").hidden = !doubts.length;
}

function showNumbers(rows) {
  const body = element("tbody");
  for (const row of rows.filter((each) => "estimate" in each).reverse()) {
    const reported = row.isAhead ? "forecast" : number(row.reported);
    const line = addRow(body, [row.date, reported, number(row.estimate), interval(row[outer?.low], row[outer?.high])]);
    line.classList.toggle("doubted", Boolean(row.doubt));
  }
  panel.querySelector("tbody").replaceWith(body);
}

// Show the values of one date beside a line through the chart.
function pointAt(wanted) {
  const { rows, scales } = opened;
  const n = Math.min(Math.max(wanted, 0), rows.length - 1);
  const row = rows[n];
  const lines = [row.date];
  if ("reported" in row) lines.push(`reported ${number(row.reported)}`);
  if ("estimate" in row) lines.push(`${row.isAhead ? "forecast" : "nowcast"} ${number(row.estimate)}`);
  if (outer && "estimate" in row) lines.push(`${outer.title} interval ${interval(row[outer.low], row[outer.high])}`);
  if (Number.isFinite(row.then)) lines.push(`nowcast when newest ${number(row.then)}`);
  if (row.missed) lines.push("release missed");
  readout.textContent = lines.join("\n");
  readout.className = 2 * n < rows.length ? "right" : "left";
  readout.hidden = false;
  const cursor = chart.querySelector(".cursor");
  cursor.setAttribute("transform", `translate(${scales.x(n)})`);
  cursor.setAttribute("visibility", "visible");
  opened.pointedAt = n;
}

function pointAtPointer({ clientX }) {
  const { left, width } = chart.getBoundingClientRect();
  const { x, spacing } = opened.scales;
  const inChart = ((clientX - left) / width) * opened.scales.width;
  pointAt(Math.round((inChart - x(0)) / spacing));
}

function stopPointing() {
  readout.hidden = true;
  chart.querySelector(".cursor").setAttribute("visibility", "hidden");
}

// Show a series, unless another has been asked for by the time that its numbers are unpacked.
async function showSeries(series) {
  opened.series = series;
  const rows = await datesOf(series);
  if (opened.series !== series) return;
  opened.rows = rows;
  panel.querySelector("h3").textContent = series.label;
  panel.hidden = false;
  redraw();
  showKeys();
  showDoubts(series);
  showTrust(rows);
  showNumbers(rows);
}

if (outer) panel.querySelector("th.interval").textContent = `${outer.title} interval`;
chart.addEventListener("pointermove", pointAtPointer);
chart.addEventListener("pointerdown", pointAtPointer);
chart.addEventListener("pointerleave", ({ pointerType }) => {
  if (pointerType === "mouse") stopPointing(); // a finger leaves at the end of each tap
});
chart.addEventListener("blur", stopPointing);
chart.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  pointAt(readout.hidden ? data.newest : opened.pointedAt + step);
});
byId("save-series").addEventListener("click", () => downloadSeries(opened.series, opened.rows));

// The chart follows its width on the screen. On paper it is scaled from one width, whatever the screen's.
let isPrinting = false;
new ResizeObserver(() => isPrinting || requestAnimationFrame(() => redraw())).observe(chart);
window.addEventListener("beforeprint", () => {
  isPrinting = true;
  redraw(PAPER_WIDTH);
});
window.addEventListener("afterprint", () => {
  isPrinting = false;
  redraw();
});
