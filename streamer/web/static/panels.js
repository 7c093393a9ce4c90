// The counts, the groups, the alert list and the feeds.

import { chosenSymbol, linkTo } from "./address.js";
import { alertControls, desk } from "./desk.js";
import { badge, byId, element, figure, setText, update } from "./dom.js";
import * as format from "./format.js";

const MOST_MEMBERS = 40;

export const disturbs = (notice) => notice.status === "firing" || notice.status === "escalated";

export function showCounts(counts) {
  const present = Object.entries(counts).filter(([, count]) => count);
  update(
    byId("counts"),
    present.map(([state, count]) => badge(state, `${format.count(count)} ${state === "alert" ? "in alert" : state}`)),
  );
}

export function showGroups(groups) {
  byId("groups-panel").hidden = !groups.length;
  update(byId("groups"), groups.map(groupItem));
}

export function showAlerts({ alerts, total, full }) {
  setText(byId("alerts-title"), chosenSymbol() ? `Alerts of ${chosenSymbol()}` : "Alerts");
  const part = total > alerts.length ? `${format.count(alerts.length)} of ` : "";
  setText(byId("alerts-count"), total ? `${part}${format.count(total)}` : "");
  byId("more-alerts").hidden = !part || full;
  byId("all-alerts").hidden = !chosenSymbol();
  update(byId("alerts"), alerts.map(alertItem));
  byId("linked-panel").hidden = desk.linked === undefined;
  update(byId("linked"), desk.linked ? [alertItem(desk.linked)] : []);
}

const seriesOf = (notice) => (notice.bar ? `${notice.symbol}@${notice.bar}` : notice.symbol);

/** The symbol whose charts show what an alert is about, if there is one. */
export const chartedSymbol = (notice) =>
  ["volatility", "data"].includes(notice.kind) && !notice.members ? seriesOf(notice) : null;

export function showFeeds(feeds) {
  update(byId("feeds"), feeds.map(feedItem));
}

const headline = (...parts) => element("div.headline", {}, ...parts);

function groupItem(group) {
  const factors = group.factor_volatilities.map(format.percent).join(" · ");
  return element(
    "li",
    {},
    headline(element("b", {}, group.name), badge(group.state), element("small", {}, `${group.members} members`)),
    element(
      "dl.figures",
      {},
      figure("Market", format.percent(group.market_volatility), "volatility"),
      figure("Correlation", format.decimal(group.average_correlation), "average"),
      figure("Portfolio", format.percent(group.portfolio_volatility), "volatility"),
      figure("VaR", format.percent(group.value_at_risk), `ES ${format.percent(group.expected_shortfall)}`),
    ),
    element("small", {}, factors && `Factors: ${factors}`),
  );
}

function alertItem({ open, notices }) {
  const [first, last] = [notices[0], notices.at(-1)];
  const state = open ? last.severity : last.status === "withdrawn" ? "withdrawn" : "resolved";
  const label = [state, first.kind !== "volatility" && first.kind, first.scope === "market" && "market-wide"];
  const [series, symbol, { followed }] = [seriesOf(first), chartedSymbol(first), first];
  const name = symbol ? element("a", { href: linkTo(symbol, first.time) }, series) : element("b", {}, series);
  return element(
    "li",
    { "data-state": state },
    headline(name, badge(state, label.filter(Boolean).join(" · ")), element("small", {}, format.when(first))),
    element("p", {}, first.message),
    element("p.members", {}, ...memberLinks(last.members ?? [], first.time)),
    ...sequels(notices).map((notice) => element("p.sequel", {}, `${format.when(notice)}: ${notice.message}`)),
    element("p.sequel", {}, followed ? `The next ${followed.span}: ${followed.times_normal} times normal.` : ""),
    open && desk.usable ? alertControls(first) : "",
  );
}

/** The last notice, and before it the wildest escalation: an alert's first words may be its least. */
function sequels([, ...later]) {
  const wildness = (notice) => notice.times_normal ?? 0;
  const [wildest] = later.filter(disturbs).sort((a, b) => wildness(b) - wildness(a));
  return later.filter((notice) => notice === wildest || notice === later.at(-1));
}

function memberLinks(members, time) {
  const links = members.slice(0, MOST_MEMBERS).map((name) => element("a", { href: linkTo(name, time) }, name));
  return members.length > MOST_MEMBERS ? [...links, `and ${format.count(members.length - MOST_MEMBERS)} more`] : links;
}

function feedItem(feed) {
  const facts = [
    `${format.count(feed.ticks)} ticks`,
    feed.discarded && `${format.count(feed.discarded)} discarded`,
    feed.silent_seconds >= 2 && `last ${format.duration(feed.silent_seconds)} ago`,
  ];
  return element(
    "li",
    {},
    headline(element("b", {}, feed.name), badge(feed.state), element("small", {}, facts.filter(Boolean).join(" · "))),
    element("p", {}, feed.detail),
  );
}
