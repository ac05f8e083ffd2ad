// The table of all series, with its search, its filters and its order.
const [search, kind, onlyDoubts, list, more] = ["search", "kind", "only-doubts", "list", "more"].map(byId);
const FIRST_ROWS = 12;

const listed = allSeries.filter(({ view }) => view.isListed);
const COLUMNS = [
  { name: "reported", title: "Reported", show: number, isMinor: true },
  { name: "estimate", title: "Nowcast", show: number },
  { name: "high", title: `${outer?.title} interval`, show: (high, series) => interval(fact(series, "low"), high) },
  { name: "growth", title: data.change, show: (growth) => percent(growth, "exceptZero"), isMinor: true },
  { name: "chance", title: "Chance of a rise", show: chance },
  { name: "outstanding", title: "To come, all dates", show: number, isMinor: true },
].filter(({ name }) => listed.some((series) => Number.isFinite(fact(series, name))));
const table = { order: [], sortedBy: "", isDescending: false, nShown: FIRST_ROWS };

// Return how far a series is from a search term: 0 if the term is its place, and Infinity if it is nowhere in its labels.
function distance({ words: { place, feature } }, term) {
  const tests = [
    place === term,
    feature === term,
    place.startsWith(term),
    place.includes(` ${term}`),
    feature.startsWith(term),
    `${place} ${feature}`.includes(term),
  ];
  return tests.includes(true) ? tests.indexOf(true) : Infinity;
}

// Return the series that have all the terms, the closest first. The sort is stable, so equals keep their order.
function closest(candidates, terms) {
  const measured = candidates.map((series) => [terms.reduce((sum, term) => sum + distance(series, term), 0), series]);
  const found = measured.filter(([sum]) => sum < Infinity);
  return found.sort(([a], [b]) => a - b).map(([, series]) => series);
}

function matches() {
  const ofKind = kind.value === "" ? table.order : table.order.filter(({ view }) => view === data.views[kind.value]);
  const kept = onlyDoubts.checked ? ofKind.filter(({ doubts }) => doubts.length) : ofKind;
  const words = plain(search.value).split(/[\s·]+/).filter(Boolean);
  if (!words.length) return kept;
  const byPhrase = closest(kept, [words.join(" ")]).filter((series) => distance(series, words.join(" ")) <= 1);
  return [...new Set([...byPhrase, ...closest(kept, words)])];
}

function markOpened() {
  for (const row of list.tBodies[0].rows) row.ariaCurrent = Number(row.dataset.series) === opened.series?.number ? "true" : null;
}

function addSeries(body, series) {
  const cells = COLUMNS.map(({ name, show }) => show(fact(series, name), series));
  const row = addRow(body, [element("button", { textContent: series.label }), ...cells]);
  COLUMNS.forEach(({ isMinor }, n) => row.cells[n + 1].classList.toggle("minor", Boolean(isMinor)));
  if (series.doubts.length) row.cells[0].append(" ", element("span", { className: "mark", textContent: "in doubt" }));
  row.dataset.series = series.number;
}

function showList(nShown = FIRST_ROWS) {
  const found = matches();
  const body = element("tbody");
  for (const series of found.slice(0, nShown)) addSeries(body, series);
  list.tBodies[0].replaceWith(body);
  markOpened();
  table.nShown = nShown;
  const counted = found.length < listed.length ? `${coarse.format(found.length)} of ` : "";
  const cut = found.length > nShown ? ` The first ${coarse.format(nShown)} are shown.` : "";
  byId("found").textContent = found.length ? `${counted}${coarse.format(listed.length)} series.${cut}` : "No series matches.";
  more.hidden = found.length <= nShown;
  byId("save-list").hidden = !found.length;
}

function sortBy(name, isDescending) {
  const sign = isDescending ? -1 : 1;
  const keys = allSeries.map((series) => sign * (name === "label" ? series.number : fact(series, name)));
  const key = ({ number }) => (Number.isNaN(keys[number]) ? Number.MAX_VALUE : keys[number]);
  Object.assign(table, { order: [...listed].sort((a, b) => key(a) - key(b)), sortedBy: name, isDescending });
  for (const button of list.tHead.querySelectorAll("button")) {
    const direction = isDescending ? "descending" : "ascending";
    button.parentNode.ariaSort = button.dataset.sort === name ? direction : null;
  }
  showList(table.nShown);
}

// Go on with one of the short lists at the top of the page, which are of the last view.
function continueList(which) {
  search.value = "";
  kind.value = data.views.length - 1;
  onlyDoubts.checked = which === "doubts";
  sortBy(which === "doubts" ? "estimate" : "chance", true);
  byId("explorer").querySelector("h2").focus();
}

for (const { name, title, isMinor } of [{ name: "label", title: "Series" }, ...COLUMNS]) {
  const heading = list.tHead.rows[0].appendChild(element("th", { className: name === "label" ? "label" : "" }));
  heading.classList.toggle("minor", Boolean(isMinor));
  const button = heading.appendChild(element("button", { textContent: title }));
  button.dataset.sort = name;
  button.addEventListener("click", () => sortBy(name, name === table.sortedBy ? !table.isDescending : name !== "label"));
}
data.views.forEach((view, n) => view.isListed && kind.append(new Option(view.key ? `By ${view.key}` : "Totals", n)));
kind.hidden = kind.length <= 2;
onlyDoubts.parentNode.hidden = !listed.some(({ doubts }) => doubts.length);
search.hidden = listed.length <= FIRST_ROWS;
byId("explorer").hidden = listed.length === 1;
for (const control of [search, kind, onlyDoubts]) control.addEventListener("input", () => showList());
for (const button of document.querySelectorAll("[data-continue]")) {
  button.addEventListener("click", () => continueList(button.dataset.continue));
}
more.addEventListener("click", () => {
  const firstNew = table.nShown;
  showList(4 * table.nShown);
  list.tBodies[0].rows[firstNew].querySelector("button").focus();
});
byId("save-list").addEventListener("click", () => downloadList(matches()));
sortBy("estimate", true);
