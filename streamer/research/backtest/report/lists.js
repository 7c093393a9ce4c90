// The list of alerts and the list of misses, newest first. Users' text only ever goes in as text.

const PAGE = 12;
const listing = { name: "all", length: PAGE };
const times = (ratio) => (ratio == null ? "" : `×${ratio.toFixed(2)}`);
const readable = (time) => time.replace("T", " ").replace("Z", "");

function signedPercent(logReturn) {
  if (logReturn == null) return "";
  return `${logReturn < 0 ? "−" : "+"}${short(100 * Math.abs(Math.expm1(logReturn)), 2)}%`;
}

const ALERTS = {
  headings: ["Time", "Symbol", "Outcome", "Volatility after", "Price after", "What it said"],
  cells: (alert) => [alert.verdict, times(alert.turbulence), signedPercent(alert.change), alert.message],
};
const MISSES = {
  headings: ["Onset", "Symbol", "Outcome", "Volatility after", "Note"],
  cells: (miss) => {
    const notes = [
      miss.label,
      miss.already_firing && "An earlier alert was still open",
      `The z-score rule ${miss.z_rule_caught ? "caught it" : "missed it too"}`,
    ];
    return ["missed", times(miss.turbulence), `${notes.filter(Boolean).join(". ")}.`];
  },
};
const LISTS = {
  all: report.outcomes,
  right: report.outcomes.filter(({ verdict }) => verdict === "right"),
  wrong: report.outcomes.filter(({ verdict }) => verdict === "wrong" || verdict === "withdrawn"),
  missed: report.misses,
};

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function listRow(entry, kind) {
  const texts = [readable(entry.time), entry.symbol, ...kind.cells(entry)];
  const row = element("tr", ...texts.map((text) => element("td", text)));
  row.cells[2].className = texts[2];
  row.tabIndex = 0;
  row.onclick = () => showMoment(entry.symbol, entry.time);
  row.onkeydown = (event) => event.key === "Enter" && row.click();
  return row;
}

function showList(changes) {
  const { name, length } = Object.assign(listing, changes);
  const kind = name === "missed" ? MISSES : ALERTS;
  const entries = LISTS[name].filter(({ symbol }) => !byId("only").checked || symbol === market.series.symbol);
  const rows = entries.slice(-length).reverse().map((entry) => listRow(entry, kind));
  byId("list").tHead.rows[0].replaceChildren(...kind.headings.map((heading) => element("th", heading)));
  byId("list").tBodies[0].replaceChildren(...rows);
  byId("shown").textContent = rows.length ? `The latest ${short(rows.length)} of ${short(entries.length)}.` : "None.";
  byId("more").hidden = rows.length === entries.length;
  for (const button of byId("lists").children) button.ariaPressed = button.dataset.list === name;
}

for (const button of byId("lists").children)
  button.onclick = () => showList({ name: button.dataset.list, length: PAGE });
byId("more").onclick = () => showList({ length: 4 * listing.length });
for (const id of ["only", "symbol"]) byId(id).addEventListener("change", () => showList({ length: PAGE }));
showList({});
