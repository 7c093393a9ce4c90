// The map of the list. A tile's hue is the direction of its move, and its depth is how wild the symbol is.

import { linkTo } from "./address.js";
import { byId, element, setText, update } from "./dom.js";
import * as format from "./format.js";

const LONGEST_NAMED_LIST = 60;
const NAMED_IN_A_LONGER = 21;
const HOTTEST = 4; // times normal

export function showHeat({ tiles, total, details, currencies, releases }) {
  const entries = tiles.map(([symbol, times], place) => ({ symbol, times, place, ...details[place] }));
  const named = entries.length > LONGEST_NAMED_LIST ? NAMED_IN_A_LONGER : entries.length;
  // Where all have names, each keeps its place, so that the eye and the pointer can find it.
  if (named === entries.length) entries.sort((a, b) => a.symbol.localeCompare(b.symbol));
  const sections = [...Map.groupBy(entries, (entry) => entry.section ?? "")];
  sections.sort(([a], [b]) => !a - !b || a.localeCompare(b));
  byId("heat-panel").hidden = entries.length < 2;
  const part = total > entries.length ? ` · the wildest ${format.count(entries.length)} of ${format.count(total)}` : "";
  setText(byId("heat-note"), `move in ${spansOf(entries)}, and volatility against normal${part}`);
  update(
    byId("heat"),
    sections.map(([name, own]) =>
      element(
        "section",
        { "data-key": `in ${name}` },
        sections.length > 1 ? element("h3", {}, name || "Others") : "",
        element("div.tiles", {}, ...own.filter(({ place }) => place < named).map((entry) => tile(entry, true))),
        element("div.tiles.dense", {}, ...own.filter(({ place }) => place >= named).map((entry) => tile(entry, false))),
      ),
    ),
  );
  update(byId("currencies"), currencies.map(currencyItem));
  byId("releases-panel").hidden = !releases.length;
  update(byId("releases"), [...Map.groupBy(releases, ({ time }) => time)].map(releaseItem));
}

const spanOf = ({ seconds }) =>
  !seconds ? "the last bar" : seconds >= 3600 ? "the last hour" : `the last ${format.duration(seconds)}`;

const spansOf = (entries) => [...new Set(entries.map(spanOf))].sort().reverse().slice(0, 3).join(" or ");

function tile(entry, isNamed) {
  const { symbol, times, old, silenced } = entry;
  const [move, wildness] = [format.move(entry), format.multiple(times)];
  const label = `${symbol} ${move} in ${spanOf(entry)}${old ? ` to ${format.time(entry.time)}` : ""}, ${wildness} normal${silenced ? ", silenced" : ""}`;
  const figures = element("span", {}, element("span", {}, move), element("span", {}, wildness));
  const node = element(
    "a",
    { href: linkTo(symbol), title: label, "aria-label": label, "data-direction": format.direction(entry.move) },
    ...(isNamed ? [element("b", {}, symbol), figures] : []),
  );
  if (isNamed) node.dataset.key = symbol;
  node.classList.toggle("old", Boolean(old));
  node.classList.toggle("silenced", Boolean(silenced));
  node.style.setProperty("--heat", Math.min(Math.max(Math.log(times) / Math.log(HOTTEST), 0), 1).toFixed(2));
  return node;
}

function currencyItem([name, move]) {
  const figure = element(`span.${format.direction(move)}`, {}, format.move({ move }));
  return element(
    "li",
    { title: `${name} against the average of these currencies` },
    element("b", {}, name),
    " ",
    figure,
  );
}

function releaseItem([time, releases]) {
  const names = releases.map(({ name, symbols }) => {
    const untold = symbols.filter((symbol) => !name.startsWith(`${symbol.replaceAll("*", "").toUpperCase()} `));
    return untold.length ? `${name} (${untold.join(", ")})` : name;
  });
  return element("li", {}, element("small", {}, format.time(time).replace(":00 UTC", " UTC")), " ", names.join("; "));
}
