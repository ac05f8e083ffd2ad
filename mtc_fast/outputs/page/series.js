// The page's series. Labels come from the user's data, so they enter the page only as text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const summary = await unpack(data.summary);

const byId = (id) => document.getElementById(id);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

// The series are numbered through all views. A view's key is "location", the name of a grouping, or "" for a sum.
const allSeries = [];
for (const view of data.views) {
  const plainFeatures = view.features.map(plain);
  for (const place of view.places) {
    const plainPlace = plain(place);
    view.features.forEach((feature, n) => {
      const label = [place + view.suffix, feature].filter(Boolean).join(" · ") || "Total";
      const words = { place: plainPlace, feature: plainFeatures[n] };
      allSeries.push({ number: allSeries.length, view, place, feature, label, words, doubts: [] });
    });
  }
}
for (const [number, date, reason] of data.doubts) allSeries[number].doubts.push({ date, reason: data.reasons[reason] });

// Each band is a pair of quantile levels, the outermost first.
const { bands } = data;
const outer = bands[0];

function fact(series, name) {
  return summary[series.number * data.columns.length + data.columns.indexOf(name)];
}

// Return a row for each date of a series' chart. It has the value of each course that reaches that date.
async function datesOf(series) {
  const chunk = await unpack(data.series[Math.floor(series.number / data.chunk)]);
  const size = data.courses.reduce((sum, { length }) => sum + length, 0);
  const rows = data.dates.map((date, n) => ({
    date,
    isComplete: n < data.nComplete,
    isAhead: n > data.newest,
    doubt: series.doubts.find((doubt) => doubt.date === date)?.reason,
  }));
  let position = (series.number % data.chunk) * size;
  for (const { name, first, length } of data.courses) {
    for (let n = 0; n < length; n++) rows[first + n][name] = chunk[position++];
  }
  // A complete date keeps an estimate only if this series has unknown counts there.
  for (const row of rows.filter(({ isComplete, estimate, reported }) => isComplete && Object.is(estimate, reported))) {
    for (const name of ["estimate", ...data.levels]) delete row[name];
  }
  return rows;
}

// An address names a series by its labels, so that it still holds in next week's page.
function addressOf({ view, place, feature }) {
  const keys = view.key ? { [view.key]: place, feature } : { feature };
  return `#${new URLSearchParams(keys)}`;
}

function seriesAt(address) {
  const keys = new URLSearchParams(address.slice(1));
  const [placeKey = ""] = [...keys.keys()].filter((key) => key !== "feature");
  const place = keys.get(placeKey);
  const feature = keys.get("feature");
  const ofFeature = allSeries.filter((each) => each.feature === feature);
  const sum = ofFeature.find((each) => !each.view.key && (!placeKey || each.place === place));
  return ofFeature.find((each) => each.view.key === placeKey && [place, `part of ${place}`].includes(each.place)) ?? sum;
}

function addRow(body, contents) {
  const row = body.insertRow();
  for (const content of contents) row.insertCell().append(content);
  row.cells[0].className = "label";
  return row;
}
