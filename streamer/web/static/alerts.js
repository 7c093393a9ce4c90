// The list of alerts.

import { chosenSymbol, linkTo } from "./address.js";
import { alertControls, desk } from "./desk.js";
import { badge, byId, element, headline, setText, update } from "./dom.js";
import * as format from "./format.js";

const FIRST_MEMBERS = 8;
const MOST_MEMBERS = 200;

const unfolded = new Set(); // the ids of the alerts whose members the reader has asked to see
let listed = { alerts: [], total: 0 };

export const disturbs = (notice) => notice.status === "firing" || notice.status === "escalated";

const seriesOf = (notice) => (notice.bar ? `${notice.symbol}@${notice.bar}` : notice.symbol);

/** An event is about the whole list, and its symbol is its largest member. */
const isEvent = (notice) => Boolean(notice.driver);

/** The symbol whose charts show what an alert is about, if there is one. */
export const chartedSymbol = (notice) =>
  ["volatility", "data"].includes(notice.kind) && (!notice.members || isEvent(notice)) ? seriesOf(notice) : null;

const sameName = (a, b) => a.toLowerCase() === b.toLowerCase();

/** Listed only on request are the alerts that events stand for and, under a symbol, ended ones that others led. */
export function showAlerts(fresh = listed) {
  listed = fresh;
  const { alerts, total, full } = listed;
  const symbol = chosenSymbol();
  const byEvents = !symbol && alerts.some(({ notices, folded }) => folded || isEvent(notices[0]));
  const isOwn = (notice) =>
    chartedSymbol(notice) && [notice.symbol, seriesOf(notice)].some((name) => sameName(name, symbol));
  const isFolded = ({ open, folded, notices: [first] }) => (symbol ? !open && !isOwn(first) : folded);
  const shared = new Set(alerts.filter(isFolded));
  const toggle = byId("shared-alerts");
  const shown = toggle.ariaPressed === "true" ? alerts : alerts.filter((alert) => !shared.has(alert));
  toggle.hidden = !shared.size;
  setText(toggle, `Also ${format.count(shared.size)} ${symbol ? "shared" : "by symbol"}`);
  setText(byId("alerts-title"), symbol ? `Alerts of ${symbol}` : byEvents ? "Events" : "Alerts");
  const hasMore = total > alerts.length;
  const count = hasMore ? `${format.count(shown.length)} of ${format.count(total)}` : format.count(shown.length);
  setText(byId("alerts-count"), total ? count : "");
  byId("more-alerts").hidden = !hasMore || full;
  byId("all-alerts").hidden = !symbol;
  byId("alerts").dataset.empty = byEvents
    ? "No events so far."
    : shared.size
      ? "None of its own."
      : "No alerts so far.";
  update(byId("alerts"), shown.map(alertItem));
  byId("linked-panel").hidden = desk.linked === undefined;
  update(byId("linked"), desk.linked ? [alertItem(desk.linked)] : []);
}

function alertItem({ open, notices, followed, silenced }) {
  const [first, last] = [notices[0], notices.at(-1)];
  const state = open ? last.severity : last.status === "withdrawn" ? "withdrawn" : "resolved";
  const label = [
    state,
    first.kind !== "volatility" && first.kind,
    first.scope === "market" && !isEvent(first) && "market-wide",
  ];
  const title = last.driver === "market" ? "The whole market" : (last.driver ?? seriesOf(first));
  const symbol = chartedSymbol(first);
  const name = symbol ? element("a", { href: linkTo(symbol, first.time) }, title) : element("b", {}, title);
  // An event's driver can change as it grows, so its latest words lead.
  const lead = (isEvent(first) && notices.findLast(disturbs)) || first;
  const others = [first, ...sequels(notices)].filter((notice) => notice !== lead);
  const sequel = (text) => element("p.sequel", {}, text);
  return element(
    "li",
    { "data-key": first.id, "data-state": state },
    headline(name, badge(state, label.filter(Boolean).join(" · ")), element("small", {}, format.when(first))),
    element("p", {}, lead === first ? first.message : `${format.when(lead)}: ${lead.message}`),
    element("p.members", {}, ...memberLinks(last.members ?? [], first)),
    element(
      "div",
      {},
      ...others.map((notice) => sequel(`${format.when(notice)}: ${notice.message}`)),
      followed
        ? sequel(`What followed: ${format.multiple(followed.times_normal)} normal over the next ${followed.span}.`)
        : "",
    ),
    open && desk.usable ? alertControls(last, silenced) : "",
  );
}

/** The last notice, and before it the wildest escalation: an alert's first words may be its least. */
function sequels([, ...later]) {
  const wildness = (notice) => notice.times_normal ?? 0;
  const [wildest] = later.filter(disturbs).sort((a, b) => wildness(b) - wildness(a));
  return later.filter((notice) => notice === wildest || notice === later.at(-1));
}

/** A group's message counts the members that alerted on one bar, but its members are all that moved with it. */
function memberLinks(members, { id, kind, time, driver }) {
  if (members.length < (driver ? 2 : 1)) return [];
  const shown = members.slice(0, unfolded.has(id) ? MOST_MEMBERS : FIRST_MEMBERS);
  const rest = `and ${format.count(members.length - shown.length)} more`;
  const more = unfolded.has(id) ? rest : element("button", { type: "button", "data-unfolds": id }, rest);
  return [
    element(
      "span.quiet",
      {},
      kind === "volatility" ? `${format.count(members.length)} ${driver ? "symbols" : "moved with it"}:` : "Charts:",
    ),
    ...shown.map((name) => element("a", { href: linkTo(name, time) }, name)),
    members.length > shown.length ? more : "",
  ];
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.unfolds) unfolded.add(target.dataset.unfolds);
  else if (target.id === "shared-alerts") target.ariaPressed = target.ariaPressed !== "true";
  else return;
  showAlerts();
});
