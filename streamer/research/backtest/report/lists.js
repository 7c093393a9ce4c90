// The lists of alerts and of misses, newest first, of storms, largest first, and of listed events.
// Users' text only ever goes in as text.

const PAGE = 12;
const listing = { name: "all", length: PAGE };
const times = (ratio, places = 2) => (ratio == null ? "" : `×${ratio.toFixed(places)}`);
const said = ({ severity, message, withdrawn }) =>
  `${withdrawn ? "Withdrawn, as a bad print: " : severity === "critical" ? "Critical: " : ""}${message}`;
const readable = (time) => (report.undated ? row(positionOf(time)) : time.replace("T", " ").replace("Z", ""));
const signed = (value, digits) => `${value < 0 ? "−" : "+"}${short(Math.abs(value), digits)}`;
const sentences = (notes) => notes.filter(Boolean).map((note) => `${note}.`).join(" ");
const ruleDid = (caught) => `The z-score rule ${caught ? "caught" : "missed"} it`;
const isChosen = ({ symbol }) => !byId("only").checked || symbol === market.series.symbol;

// `change` is a log return, or a difference where the symbol's moves are absolute.
function priceChange({ symbol, change }) {
  if (change == null) return "";
  return report.absolute.includes(symbol) ? signed(change, 4) : `${signed(100 * Math.expm1(change), 2)}%`;
}

const ALERTS = {
  headings: ["Time", "Symbol", "Outcome", "Volatility after", "Price after", "What it said"],
  cells: (alert) => [alert.verdict, times(alert.turbulence), priceChange(alert), said(alert)],
};
const NOTICES = {
  headings: ["Time", "Symbol", "Outcome", "Size before, after", "Price after", "What it said"],
  cells: (notice) => {
    const sizes = [notice.size_before, notice.size_after].map((size) => times(size, 1)).join("  ");
    return [notice.verdict, sizes, priceChange(notice), said(notice)];
  },
};
const MISSES = {
  headings: ["Onset", "Symbol", "Outcome", "Volatility after", "Note"],
  cells: (miss) => {
    const notes = [
      miss.label,
      `An alert from ${readable(miss.first)} to ${readable(miss.last)} would have caught it`,
      miss.already_firing && "An earlier alert was still open",
      miss.withdrawn_alert && `The alert of ${readable(miss.withdrawn_alert)} was for a bad print`,
      miss.late_alert && `One came late, on ${readable(miss.late_alert)}`,
      ruleDid(miss.z_rule_caught),
    ];
    return ["missed", times(miss.turbulence), sentences(notes)];
  },
};
const EVENTS = {
  cells: (event) => {
    const bars = `${short(Math.abs(event.delay))} bar${Math.abs(event.delay) === 1 ? "" : "s"}`;
    const delay = event.delay ? `, ${bars} ${event.delay < 0 ? "before" : "after"}` : "";
    const notes = [
      `${event.label} (line ${event.line})`.trim(),
      event.counted_with && `On the same bar as line ${event.counted_with}, and counted with it`,
      event.alert && `Alert on ${readable(event.alert)}${delay}`,
      ["caught", "missed"].includes(event.verdict) && ruleDid(event.z_rule_caught),
    ];
    return [event.verdict, sentences(notes)];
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
  const line = element("tr", ...texts.map((text) => element("td", text)));
  line.cells[2].className = texts[2];
  return leadingTo(entry.symbol, "onset" in entry ? entry.onset : entry.time, line);
}

function stormRow(storm) {
  const rules = ["Both simple rules missed it too.", `The ${storm.caught_by[0]?.replace("_", " ")} caught it.`, "Both simple rules caught it."];
  const lines = storm.said.map((notice) => element("div", `${notice.time.slice(11, 16)} ${said(notice)}`));
  const words = element("td", ...(lines.length ? lines : [`Nothing was said. ${rules[storm.caught_by.length]}`]));
  words.className = lines.length ? "" : "missed";
  const move = storm.absolute ? signed(storm.move, 4) : `${signed(100 * storm.move, 2)}%`;
  const figures = [move, times(storm.size, 1), lines.length ? `${Math.round(100 * storm.to_come)}%` : ""];
  const cells = [readable(storm.end).slice(0, 16), storm.symbol, ...figures].map((text) => element("td", text));
  return leadingTo(storm.symbol, storm.end, element("tr", ...cells, words));
}

// The start of the storms or of the events, if the report has that table.
function showFirst(id, makeRow, length) {
  if (!byId(id)) return;
  const entries = report[id].filter(isChosen);
  const rows = entries.slice(0, length).map(makeRow);
  byId(id).tBodies[0].replaceChildren(...rows);
  byId(`${id}-shown`).textContent = `The ${id === "storms" ? "largest" : "first"} ${short(rows.length)} of ${short(entries.length)}${ofChosen()}.`;
  byId(`more-${id}`).hidden = rows.length === entries.length;
  byId(`more-${id}`).onclick = () => showFirst(id, makeRow, 4 * length);
}

const ofChosen = () => (byId("only").checked ? ` for ${market.series.symbol}` : "");

function leadingTo(symbol, time, line) {
  if (!time || !report.symbols.includes(symbol)) return line;
  line.tabIndex = 0;
  line.onclick = () => showMoment(symbol, time);
  line.onkeydown = (event) => event.key === "Enter" && line.click();
  return line;
}

function showList(changes) {
  const { name, length } = Object.assign(listing, changes);
  const kind = name === "missed" ? MISSES : report.byStorms ? NOTICES : ALERTS;
  const entries = LISTS[name].filter(isChosen);
  const rows = entries.slice(-length).reverse().map((entry) => listRow(entry, kind));
  byId("list").tHead.rows[0].replaceChildren(...kind.headings.map((heading) => element("th", heading)));
  byId("list").tBodies[0].replaceChildren(...rows);
  byId("shown").textContent = rows.length ? `The latest ${short(rows.length)} of ${short(entries.length)}${ofChosen()}.` : `None${ofChosen()}.`;
  byId("more").hidden = rows.length === entries.length;
  for (const button of byId("lists").children) button.ariaPressed = button.dataset.list === name;
}

function showAllLists() {
  showList({ length: PAGE });
  showFirst("storms", stormRow, PAGE);
  showFirst("events", (event) => listRow(event, EVENTS), 4 * PAGE);
}

for (const button of byId("lists").children)
  button.onclick = () => showList({ name: button.dataset.list, length: PAGE });
byId("more").onclick = () => showList({ length: 4 * listing.length });
byId("only").onchange = showAllLists;
byId("symbol").addEventListener("change", () => {
  byId("only").checked = true;
  showAllLists();
});
showAllLists();
