// The lists of alerts and of misses, newest first, and of storms, largest first. Users' text only ever goes in as text.

const PAGE = 12;
const listing = { name: "all", length: PAGE };
const times = (ratio, places = 2) => (ratio == null ? "" : `×${ratio.toFixed(places)}`);
const said = ({ severity, message }) => (severity === "critical" ? `Critical: ${message}` : message);
const readable = (time) => time.replace("T", " ").replace("Z", "");

function signedPercent(logReturn) {
  if (logReturn == null) return "";
  return `${logReturn < 0 ? "−" : "+"}${short(100 * Math.abs(Math.expm1(logReturn)), 2)}%`;
}

const ALERTS = {
  headings: ["Time", "Symbol", "Outcome", "Volatility after", "Price after", "What it said"],
  cells: (alert) => [alert.verdict, times(alert.turbulence), signedPercent(alert.change), alert.message],
};
const NOTICES = {
  headings: ["Time", "Symbol", "Outcome", "Size before, after", "Price after", "What it said"],
  cells: (notice) => {
    const sizes = [notice.size_before, notice.size_after].map((size) => times(size, 1)).join("  ");
    return [notice.verdict, sizes, signedPercent(notice.change), said(notice)];
  },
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
const judged = (verdicts) => report.outcomes.filter(({ verdict }) => verdicts.includes(verdict));
const LISTS = {
  all: report.outcomes,
  right: judged(RIGHT),
  wrong: judged(WRONG),
  followed: judged(RIGHT),
  late: judged(["late"]),
  trivial: judged(WRONG),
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
  return leadingTo(entry.symbol, entry.time, row);
}

function stormRow(storm) {
  const rules = ["Both simple rules missed it too.", `The ${storm.caught_by[0]?.replace("_", " ")} caught it.`, "Both simple rules caught it."];
  const lines = storm.said.map((notice) => element("div", `${notice.time.slice(11, 16)} ${said(notice)}`));
  const words = element("td", ...(lines.length ? lines : [`Nothing was said. ${rules[storm.caught_by.length]}`]));
  words.className = lines.length ? "" : "missed";
  const figures = [signedPercent(Math.log1p(storm.move)), times(storm.size, 1), lines.length ? `${Math.round(100 * storm.to_come)}%` : ""];
  const cells = [readable(storm.end).slice(0, 16), storm.symbol, ...figures].map((text) => element("td", text));
  return leadingTo(storm.symbol, storm.end, element("tr", ...cells, words));
}

function showStorms(length) {
  const rows = report.storms.slice(0, length).map(stormRow);
  byId("storms").tBodies[0].replaceChildren(...rows);
  byId("storms-shown").textContent = `The largest ${short(rows.length)} of ${short(report.storms.length)}.`;
  byId("more-storms").hidden = rows.length === report.storms.length;
  byId("more-storms").onclick = () => showStorms(4 * length);
}

function leadingTo(symbol, time, row) {
  row.tabIndex = 0;
  row.onclick = () => showMoment(symbol, time);
  row.onkeydown = (event) => event.key === "Enter" && row.click();
  return row;
}

function showList(changes) {
  const { name, length } = Object.assign(listing, changes);
  const kind = name === "missed" ? MISSES : report.storms ? NOTICES : ALERTS;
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
if (byId("storms")) showStorms(PAGE);
