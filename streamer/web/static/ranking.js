// The table of symbols. The daemon ranks and searches them, so the page's work does not grow with their number.

import { linkTo } from "./address.js";
import { badge, byId, element, meter, setText, update } from "./dom.js";
import * as format from "./format.js";

const SVG = "http://www.w3.org/2000/svg";
const HOLD_MS = 1500;
const NOTABLE = 1.5; // times normal

const body = byId("symbols");
let order = [];
let heldUntil = 0;

// Rows hold their places while the pointer moves over them, or a click could land on another symbol.
for (const event of ["pointermove", "pointerdown"]) {
  body.addEventListener(event, () => (heldUntil = performance.now() + HOLD_MS));
}

export function showRanking({ symbols, matches }, shown, mostRows) {
  const held = performance.now() < heldUntil || body.querySelector(":focus-visible");
  const places = new Map(held ? order.map((symbol, place) => [symbol, place]) : []);
  const placeOf = (entry) => places.get(entry.symbol) ?? places.size;
  const entries = [...symbols].sort((a, b) => placeOf(a) - placeOf(b));
  order = entries.map((entry) => entry.symbol);
  update(
    body,
    entries.map((entry) => row(entry, entry.symbol === shown)),
  );

  const hasMore = matches > symbols.length;
  const none = byId("search").value.trim() ? "No symbol matches." : "No symbols yet.";
  setText(byId("shown"), hasMore ? `${format.count(symbols.length)} of ${format.count(matches)}` : matches ? "" : none);
  byId("more").hidden = !hasMore || symbols.length >= mostRows;
}

function row(entry, isShown) {
  const trend = entry.times_normal >= NOTABLE ? "td.rising" : "td.quiet";
  const words = [entry.state, entry.stale && entry.state === "alert" && "stale", entry.silenced && "silenced"];
  const link = element("a", { href: linkTo(entry.symbol), title: entry.symbol }, entry.symbol);
  return element(
    "tr",
    { "data-key": entry.symbol, "data-state": entry.state, "aria-current": isShown },
    element("td", {}, element("div.named", {}, link, badge(entry.state, words.filter(Boolean).join(" · ")))),
    element(
      "td",
      {},
      format.price(entry.price),
      element(`small.${format.direction(entry.move)}`, {}, format.move(entry)),
    ),
    element("td.strong", {}, format.sizeOf(entry)(entry.hour_volatility ?? entry.volatility)),
    element(trend, {}, format.multiple(entry.times_normal)),
    element("td", {}, sparkline(entry.hour_sparkline.length ? entry.hour_sparkline : entry.sparkline)),
    element("td", {}, meter(entry.unusual)),
  );
}

/** It takes a rise of at least a half to fill the height, so that a quiet symbol looks quiet. */
function sparkline(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(high - low, low / 2);
  const height = (value) => (10 - (18 * (value - (low + high) / 2)) / span).toFixed(1);
  const line = document.createElementNS(SVG, "polyline");
  line.setAttribute("points", values.map((value, bar) => `${60 - values.length + bar},${height(value)}`).join(" "));
  const picture = document.createElementNS(SVG, "svg");
  picture.setAttribute("viewBox", "0 0 60 20");
  picture.setAttribute("preserveAspectRatio", "none");
  picture.append(line);
  return picture;
}
