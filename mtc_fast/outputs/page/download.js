// Tables as CSV files.

// Text is quoted. Text that a spreadsheet would run as a formula gets a leading apostrophe, as in the command's CSV.
function csvField(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? String(value) : "";
  const isFormula = /^[=+\-@\t\r]/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

// Save records, which all have the same fields, as a file.
function download(name, records) {
  const lines = [Object.keys(records[0]), ...records.map(Object.values)].map((line) => line.map(csvField).join(","));
  const text = `${lines.join("\r\n")}\r\n`;
  const byteOrderMark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // without which Excel garbles accents
  const href = URL.createObjectURL(new Blob([byteOrderMark, text], { type: "text/csv" }));
  element("a", { href, download: `${name.replace(/[^\p{L}\p{N}-]+/gu, "_").slice(0, 100)}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Return the fields that name a series. Sums, groups and locations share a column, which `kind` tells apart.
function keysOf({ view, place, feature }) {
  const hasKinds = data.views.filter(({ isListed }) => isListed).length > 1 || !["", "location"].includes(view.key);
  const keys = { location: (view.key ? place : place + view.suffix) || "all", feature: feature || "all" };
  return hasKinds ? { kind: view.key || "total", ...keys } : keys;
}

function downloadSeries(series, rows) {
  const records = rows.map((row) => ({
    ...keysOf(series),
    reference_date: row.date,
    reported: row.reported,
    estimate: row.estimate,
    ...Object.fromEntries(data.levels.map((name) => [name, row[name]])),
    status: row.isAhead ? "forecast" : !row.isComplete ? "nowcast" : "estimate" in row ? "partly unknown" : "complete",
    doubt: row.doubt,
    unit: data.unit,
  }));
  download(`${series.label} ${data.dates[data.newest]}`, records);
}

function downloadList(listed) {
  const records = listed.map((series) => ({
    ...keysOf(series),
    reference_date: data.dates[data.newest],
    reported: fact(series, "reported"),
    estimate: fact(series, "estimate"),
    ...(outer && { [outer.low]: fact(series, "low"), [outer.high]: fact(series, "high") }),
    growth: fact(series, "growth"),
    ...(data.change !== "Change" && { growth_is: data.change }),
    p_rising: fact(series, "chance"),
    outstanding: fact(series, "outstanding"),
    doubt: series.doubts.length ? `${series.doubts[0].date} ${series.doubts[0].reason}` : undefined,
    unit: data.unit,
  }));
  download(`All series ${data.dates[data.newest]}`, records);
}
