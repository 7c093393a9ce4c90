// The portfolios. They come by a route of their own, which shows positions only to this machine or with the token.

import { linkTo } from "./address.js";
import { badge, byId, element, figure, headline, meter, update } from "./dom.js";
import * as format from "./format.js";
import { request } from "./requests.js";

const REFRESH_MS = 1500;
const MOST_POSITIONS = 4;

export async function followPortfolios() {
  // If this fails, the stream's banner already says that the monitor does not answer.
  const books = document.hidden ? null : await request("GET", "portfolios").catch(() => null);
  setTimeout(followPortfolios, REFRESH_MS);
  if (!books) return;
  byId("portfolios-panel").hidden = byId("books").hidden = !books.length;
  update(byId("portfolios"), books.map(item));
  update(byId("books"), books.length ? [summary(books)] : []);
}

const useOf = ({ figure, limit }) => (figure == null ? null : figure / limit);

/** A book that leaves something out is never called calm. */
function stateOf({ firing, limits, value_at_risk, warnings }) {
  if (firing || limits.some((each) => each.breached)) return "alert";
  return value_at_risk === null ? "warming up" : warnings.length ? "warning" : "calm";
}

/** The header's line, since the panel may be out of view. */
function summary(books) {
  const state = ["alert", "warning", "warming up", "calm"].find((each) => books.map(stateOf).includes(each));
  const uses = books.flatMap((book) => book.limits.map(useOf)).filter((use) => use != null);
  const unpriced = books.flatMap((book) => book.unpriced).length;
  const facts = [
    uses.length ? `${format.share(Math.max(...uses))} of a limit` : state,
    unpriced && `${unpriced} unpriced`,
  ];
  return badge(state, `${books.length > 1 ? "Books" : "Book"}: ${facts.filter(Boolean).join(" · ")}`);
}

function item(book) {
  const priced = book.priced_share === null ? "An unknown share" : `${Math.floor(1000 * book.priced_share) / 10}%`;
  const horizons = book.horizons.map((each) => `${each.horizon} VaR ${format.money(each.value_at_risk)}`);
  const part = (title, lines) => (lines.length ? element("div", {}, element("h3", {}, title), ...lines) : "");
  return element(
    "li",
    {},
    headline(element("b", {}, book.name), badge(stateOf(book)), element("small", {}, format.time(book.time))),
    book.warnings.length ? element("p.rising", {}, book.warnings.join(" ")) : "",
    element(
      "div",
      {},
      element(
        "dl.figures",
        {},
        figure("Value", format.money(book.value), book.currency ?? "net"),
        figure("Last bar", format.money(book.pnl), "profit"),
        figure("VaR", format.money(book.value_at_risk), "next bar"),
        figure("Shortfall", format.money(book.expected_shortfall), "expected"),
      ),
      element("p.sequel", {}, horizons.join(" · ")),
      element("p.sequel", {}, ...book.positions.slice(0, MOST_POSITIONS).flatMap(contribution)),
      element("p.sequel", {}, `${priced} of the gross is priced.`),
    ),
    part("Limits in use", book.limits.map(limitLine)),
    part("Profit under stress", book.stress.map(stressLine)),
  );
}

function limitLine(limit) {
  const amount = limit.name === "concentration_limit" ? format.percent : format.money;
  const name = element(
    "span",
    {},
    limit.measure,
    element("small", {}, `${amount(limit.figure)} of ${amount(limit.limit)}`),
  );
  const use = element(limit.breached ? "b.down" : "span", {}, format.share(useOf(limit)));
  return element("div.line", {}, name, meter(useOf(limit) ?? 0), use);
}

function stressLine({ name, pnl, largest_loser: loser }) {
  const title = element("span", {}, name, element("small", {}, loser ? `most lost on ${loser}` : ""));
  return element("div.line", {}, title, element(`span.${format.direction(pnl)}`, {}, format.money(pnl)));
}

const contribution = ({ symbol, share }, index) => [
  index ? " · " : "Risk from ",
  element("a", { href: linkTo(symbol) }, symbol),
  ` ${format.share(share)}`,
];

byId("books").addEventListener("click", () => {
  if (!byId("portfolios-panel").offsetParent) location.hash = ""; // a phone shows a chosen symbol alone
  setTimeout(() => byId("portfolios-panel").scrollIntoView({ block: "center" }), 50);
});
