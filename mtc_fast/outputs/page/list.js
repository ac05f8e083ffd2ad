// Labels come from the user's data, so they enter the page only as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const [search, found, list, more, panel] = ["search", "found", "list", "more", "series"].map((id) => document.getElementById(id));
const ROWS = 12;

// Decode what _packed in explorer.py encodes: base64, deflate and a byte shuffle of float64 values.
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

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const percent = (share, sign = "auto") => share.toLocaleString("en-US", { style: "percent", signDisplay: sign });
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

const summary = await unpack(data.summary);
const fact = (series, name) => summary[series * data.columns.length + data.columns.indexOf(name)];
const labels = data.views.flatMap(({ locations, features }, view) =>
  locations.flatMap((location) =>
    features.map((feature) => {
      const parts = [view < data.views.length - 1 ? "Total" : location, feature];
      return parts.filter((part) => part !== "all").join(" · ") || "Total";
    }),
  ),
);
const searchable = labels.map((label) => plain(label).replace(" · ", " "));
const pairs = data.levels.slice(0, data.levels.length / 2).map((low, n) => [low, data.levels.at(-1 - n)]);
const bands = pairs.map(([low, high]) => [low[0], high[0]]);
const bandNames = pairs.map(([low, high]) => `${tiny.format(100 * (high[1] - low[1]))}%`);
const interval = (low, high) => (Number.isFinite(low) ? `${number(low)} to ${number(high)}` : "–");

function addRow(body, texts) {
  const row = body.insertRow();
  for (const text of texts) row.insertCell().append(text);
  row.cells[0].className = "label";
  return row;
}

// The list of series

const lastView = data.views.at(-1);
// Totals are listed too if some have no card.
const hasAllCards = document.querySelectorAll(".card").length === lastView.features.length;
const nListed = hasAllCards ? lastView.locations.length * lastView.features.length : labels.length;
const listed = Array.from({ length: nListed }, (_, n) => labels.length - nListed + n);
const orDash = (format) => (value) => (Number.isNaN(value) ? "–" : format(value));
const COLUMNS = [
  { name: "reported", title: "Reported", show: number, isMinor: true },
  { name: "estimate", title: "Nowcast", show: number },
  { name: "high", title: `${bandNames[0]} interval`, show: (high, series) => interval(fact(series, "low"), high) },
  { name: "growth", title: "Change", show: orDash((growth) => percent(growth, "exceptZero")), isMinor: true },
  { name: "chance", title: "Chance of a rise", show: orDash((chance) => (chance > 0.99 ? ">99%" : chance < 0.01 ? "<1%" : percent(chance))) },
  { name: "outstanding", title: "To come, all dates", show: number, isMinor: true },
].filter(({ name }) => listed.some((series) => !Number.isNaN(fact(series, name))));
const view = { order: [], sort: "", descending: false, shown: ROWS, open: -1 };

function matches() {
  const query = plain(search.value).trim();
  const having = (words) => view.order.filter((series) => words.every((word) => searchable[series].includes(word)));
  const asTyped = query ? having([query]) : view.order;
  return asTyped.length ? asTyped : having(query.split(/[\s·]+/));
}

function showList() {
  const all = matches();
  const body = element("tbody");
  for (const series of all.slice(0, view.shown)) {
    const cells = COLUMNS.map(({ name, show }) => show(fact(series, name), series));
    const row = addRow(body, [element("button", { textContent: labels[series] }), ...cells]);
    COLUMNS.forEach(({ isMinor }, n) => row.cells[n + 1].classList.toggle("minor", Boolean(isMinor)));
    row.dataset.series = series;
    if (series === view.open) row.setAttribute("aria-current", "true");
  }
  list.tBodies[0].replaceWith(body);
  const count = `${coarse.format(all.length)} of ${coarse.format(nListed)} series, for the newest period. Choose one to open it.`;
  found.textContent = all.length ? count : "No series has that label.";
  more.hidden = all.length <= view.shown;
}

function sortBy(name) {
  view.descending = name === view.sort ? !view.descending : name !== "label";
  view.sort = name;
  const sign = view.descending ? -1 : 1;
  const keys = labels.map((_, series) => sign * (name === "label" ? series : fact(series, name)));
  const key = (series) => (Number.isNaN(keys[series]) ? Number.MAX_VALUE : keys[series]);
  view.order = [...listed].sort((a, b) => key(a) - key(b));
  for (const button of list.tHead.querySelectorAll("button")) {
    button.parentNode.ariaSort = button.dataset.sort !== name ? null : view.descending ? "descending" : "ascending";
  }
  showList();
}

// The panel of one series

function showKeys(courses) {
  const keys = [
    ["reported", "reported so far", true],
    ["estimate", "nowcast", true],
    ["forecast", "forecast", courses["ahead estimate"]],
    ["band", `${bandNames.join(" and ")} interval`, bands.length],
    ["then", "nowcast when newest", courses.then],
    ["missed", "release missed", courses.missed.some(Boolean)],
  ];
  const shown = keys.filter(([, , isDrawn]) => isDrawn).map(([kind, text]) => element("span", { className: `key ${kind}`, textContent: text }));
  document.getElementById("keys").replaceChildren(...shown);
}

// Show how far off the first nowcasts of past dates were. Only dates that are now complete can be scored.
function showTrust({ then = [], reported }) {
  let errors = 0;
  let totals = 0;
  let nScored = 0;
  for (let back = data.delays + 1; back <= then.length; back++) {
    if (!Number.isFinite(then.at(-back) + reported.at(-back))) continue;
    errors += Math.abs(then.at(-back) - reported.at(-back));
    totals += Math.abs(reported.at(-back));
    nScored++;
  }
  const sentence = `On the last ${nScored} complete ${data.step}s, the first nowcast was off by ${percent(errors / totals)} on average.`;
  document.getElementById("trust").textContent = nScored > 1 && totals && data.isScored ? sentence : "";
}

function showNumbers(courses) {
  const body = element("tbody");
  const [low, high] = bands[0] ?? [];
  const newest = courses.reported.length - 1;
  for (let lead = (courses["ahead estimate"]?.length ?? 0) - 1; lead >= 0; lead--) {
    const ahead = (name) => courses[`ahead ${name}`]?.[lead];
    addRow(body, [data.dates[newest + 1 + lead], "forecast", number(ahead("estimate")), interval(ahead(low), ahead(high))]);
  }
  for (let back = 1; back <= courses.estimate.length; back++) {
    const at = (name) => courses[name]?.at(-back);
    addRow(body, [data.dates[newest + 1 - back], number(at("reported")), number(at("estimate")), interval(at(low), at(high))]);
  }
  panel.querySelector("tbody").replaceWith(body);
}

async function open(series) {
  view.open = series;
  const chunk = await unpack(data.series[Math.floor(series / data.chunk)]);
  if (view.open !== series) return;
  const size = data.courses.reduce((sum, [, length]) => sum + length, 0);
  const values = Array.from(chunk.subarray((series % data.chunk) * size).subarray(0, size));
  const courses = Object.fromEntries(data.courses.map(([name, length]) => [name, values.splice(0, length)]));
  panel.querySelector("h3").textContent = labels[series];
  panel.hidden = false;
  showKeys(courses);
  showTrust(courses);
  showNumbers(courses);
  window.onresize = () => drawChart(panel.querySelector("svg"), courses, data.dates, bands);
  window.onresize();
  showList();
}

for (const { name, title, isMinor } of [{ name: "label", title: "Series" }, ...COLUMNS]) {
  const heading = list.tHead.rows[0].appendChild(element("th", { className: name === "label" ? "label" : isMinor ? "minor" : "" }));
  heading.appendChild(element("button", { textContent: title })).dataset.sort = name;
}
if (bands.length) panel.querySelector("th.interval").textContent = `${bandNames[0]} interval`;
document.getElementById("explorer").hidden = nListed === 1;
search.hidden = nListed <= ROWS;
search.addEventListener("input", () => {
  view.shown = ROWS;
  showList();
});
more.addEventListener("click", () => {
  view.shown *= 4;
  showList();
});
document.addEventListener("click", async ({ target }) => {
  const chosen = target.closest("[data-series]");
  if (target.dataset.sort) sortBy(target.dataset.sort);
  if (chosen) {
    await open(Number(chosen.dataset.series));
    panel.scrollIntoView({ block: "start" });
  }
});
sortBy("estimate");
await open(Number(document.querySelector("#newest button").dataset.series));
document.body.dataset.ready = "";
