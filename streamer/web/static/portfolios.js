// The portfolios. They come by a route of their own, which shows positions only to this machine or with the token.

import { linkTo } from "./address.js";
import { badge, byId, element, figure, update } from "./dom.js";
import * as format from "./format.js";

const REFRESH_MS = 1500;
const MOST_POSITIONS = 4;

export async function followPortfolios() {
  try {
    const response = document.hidden ? null : await fetch(new URL("api/portfolios", location.origin + location.pathname));
    if (response?.ok) show(await response.json());
  } catch {
    // The stream's banner already says that the monitor does not answer.
  }
  setTimeout(followPortfolios, REFRESH_MS);
}

function show(portfolios) {
  byId("portfolios-panel").hidden = !portfolios.length;
  update(byId("portfolios"), portfolios.map(item));
}

function item(book) {
  const isOnNextBar = book.limits.some((each) => each.measure === "value at risk");
  const limit = isOnNextBar ? `limit ${format.money(book.var_limit)}` : "next bar";
  const state = book.firing ? "alert" : book.value_at_risk === null ? "warming up" : "calm";
  const warnings = book.warnings.map((each) => each.replace("for want of a price or a forecast", "with no price"));
  const priced = book.priced_share === null ? "An unknown share" : `${Math.floor(1000 * book.priced_share) / 10}%`;
  return element(
    "li",
    {},
    element("div.headline", {}, element("b", {}, book.name), badge(state), element("small", {}, format.time(book.time))),
    element(
      "dl.figures",
      {},
      figure("Value", format.money(book.value), book.currency ?? "net"),
      figure("Last bar", format.money(book.pnl), "profit"),
      figure("VaR", format.money(book.value_at_risk), limit),
      figure("Shortfall", format.money(book.expected_shortfall), "expected"),
    ),
    element("p.sequel", {}, book.horizons.map((each) => `${each.horizon} VaR ${format.money(each.value_at_risk)}`).join(" · ")),
    element("p.sequel", {}, ...book.positions.slice(0, MOST_POSITIONS).flatMap(contribution)),
    element("p.sequel", {}, `${priced} of the gross is priced.`),
    element("p.rising", {}, warnings.join(" ")),
  );
}

const contribution = ({ symbol, share }, index) => [
  index ? " · " : "Risk from ",
  element("a", { href: linkTo(symbol) }, symbol),
  ` ${format.share(share)}`,
];
