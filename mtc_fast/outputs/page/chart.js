// The SVG chart of one series, drawn to fit the width of its element.
const formats = [{ maximumFractionDigits: 0 }, { maximumFractionDigits: 1 }, { maximumSignificantDigits: 3 }];
const [coarse, fine, tiny] = formats.map((digits) => new Intl.NumberFormat("en-US", digits));
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

function number(value) {
  if (Number.isNaN(value) || value === undefined) return "–";
  const format = Math.abs(value) >= 100 ? coarse : Math.abs(value) >= 10 ? fine : tiny;
  return format.format(value + 0);
}

// Return round tick values whose range covers the given values and zero.
function ticksFor(values) {
  const least = Math.min(0, ...values);
  const most = Math.max(0, ...values);
  const rough = (most - least || 1) / 4;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const first = Math.floor(least / step);
  const last = Math.max(first + 1, Math.ceil(most / step));
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

// Draw one series. `courses` holds its time series by name, and `bands` names the pairs that bound an interval.
// A forecast begins after the newest date, and every other course ends on it.
function drawChart(chart, courses, dates, bands) {
  function add(tag, attributes, text = "") {
    const element = chart.appendChild(document.createElementNS(chart.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  }
  chart.replaceChildren();
  const { width, height } = chart.getBoundingClientRect();
  // A forecast's outer band may run off the top, since scaling the axis to it would flatten all the rest.
  const { missed, [`ahead ${bands[0]?.[1]}`]: _, ...drawn } = courses;
  const ticks = ticksFor(Object.values(drawn).flat().filter(Number.isFinite));
  const left = 14 + 7 * Math.max(...ticks.map((tick) => compact.format(tick).length));
  const newest = courses.reported.length - 1;
  const x = (date) => left + 4 + (date / (dates.length - 1 || 1)) * (width - left - 10);
  const y = (value) => 8 + ((ticks.at(-1) - value) / (ticks.at(-1) - ticks[0])) * (height - 32);
  const dated = (values, first) => values.map((value, n) => [first + n, value]).filter(([, value]) => Number.isFinite(value));
  const upToNow = (values) => dated(values, newest + 1 - values.length);
  const path = (points) => points.map(([date, value]) => `${x(date)},${y(value)}`).join(" ");

  for (const tick of ticks) {
    add("line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) });
    add("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, compact.format(tick));
  }
  // Labels count back from the newest date, as far apart as their length needs.
  const labelWidth = 8 * dates[0].length + 24;
  const stride = Math.ceil(labelWidth / (x(1) - x(0)));
  for (let date = newest % stride; date < dates.length; date += stride) {
    const half = 3.4 * dates[0].length;
    add("line", { class: "tick", x1: x(date), x2: x(date), y1: height - 24, y2: height - 19 });
    add("text", { x: Math.min(Math.max(x(date), half), width - half), y: height - 4, "text-anchor": "middle" }, dates[date]);
  }
  for (const [date] of upToNow(missed).filter(([, isMissed]) => isMissed)) {
    add("line", { class: "missed", x1: x(date), x2: x(date), y1: 8, y2: height - 24 });
  }

  // The nowcast's line starts from the last complete date, and the forecast's from the nowcast.
  const complete = upToNow(courses.reported).filter(([date]) => date === newest - courses.estimate.length);
  const present = (name) => [...complete, ...upToNow(courses[name])];
  const future = (name) => [...upToNow(courses[name]).slice(-1), ...dated(courses[`ahead ${name}`], newest + 1)];
  for (const [kind, line] of Object.entries(courses["ahead estimate"] ? { estimate: present, forecast: future } : { estimate: present })) {
    for (const [low, high] of bands) add("polygon", { class: `band ${kind}`, points: path([...line(low), ...line(high).reverse()]) });
    add("polyline", { class: kind, points: path(line("estimate")) });
  }
  add("polyline", { class: "reported", points: path(upToNow(courses.reported)) });
  for (const [date, value] of upToNow(courses.then ?? [])) add("circle", { class: "then", cx: x(date), cy: y(value), r: dates.length > 40 ? 2 : 3 });
}

