// The counts, the groups and the feeds.

import { badge, byId, element, figure, headline, update } from "./dom.js";
import * as format from "./format.js";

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

export function showFeeds(feeds) {
  update(byId("feeds"), feeds.map(feedItem));
}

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
