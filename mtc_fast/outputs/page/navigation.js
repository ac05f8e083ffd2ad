// The address says which series is open, so that a link, a reload and Back all work.
const firstSeries = allSeries[document.querySelector("#newest button").dataset.series];
const pageTitle = document.title;
const back = byId("back");
let cameFrom = null;

function focusPanel() {
  panel.querySelector("h3").focus({ preventScroll: true });
  panel.scrollIntoView({ block: "start" });
}

async function followAddress() {
  const named = seriesAt(location.hash);
  await showSeries(named ?? firstSeries);
  byId("absent").hidden = Boolean(named) || !location.hash;
  document.title = named ? `${named.label} – ${pageTitle}` : pageTitle;
  markOpened();
  if (location.hash) focusPanel();
}

document.addEventListener("click", ({ target }) => {
  const chosen = target.closest("[data-series]");
  if (!chosen) return;
  cameFrom = chosen.querySelector("button") ?? chosen;
  back.hidden = false;
  const series = allSeries[chosen.dataset.series];
  if (seriesAt(location.hash) === series) focusPanel();
  else location.hash = addressOf(series);
});
back.addEventListener("click", () => (cameFrom.isConnected ? cameFrom : byId("explorer").querySelector("h2")).focus());
window.addEventListener("hashchange", followAddress);

// Paper cannot be clicked, so all that is folded is opened for it.
let folded = [];
window.addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = true;
});
window.addEventListener("afterprint", () => {
  for (const details of folded) details.open = false;
});

await followAddress();
document.body.dataset.ready = "";
