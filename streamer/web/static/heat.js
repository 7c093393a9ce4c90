// Every symbol as a tile, coloured by how many times its normal its volatility is. The wildest come first.

import { linkTo } from "./address.js";
import { byId, element, setText, update } from "./dom.js";
import * as format from "./format.js";

const MOST_NAMED = 40;
const HOTTEST = 4; // times normal

export function showHeat({ tiles, total }) {
  byId("heat-panel").hidden = tiles.length < 2;
  byId("heat").classList.toggle("dense", tiles.length > MOST_NAMED);
  const shown = total > tiles.length ? `the wildest ${format.count(tiles.length)} of ${format.count(total)}` : "";
  setText(byId("heat-note"), shown);
  update(byId("heat"), tiles.map(tile));
}

function tile([symbol, times]) {
  const label = `${symbol} ${format.multiple(times)}`;
  const node = element(
    "a",
    { href: linkTo(symbol), title: label, "aria-label": label },
    element("b", {}, symbol),
    element("span", {}, format.multiple(times)),
  );
  const heat = Math.log(times ?? 1) / Math.log(HOTTEST);
  node.classList.toggle("cold", heat < 0);
  node.style.setProperty("--heat", Math.min(Math.abs(heat), 1).toFixed(2));
  return node;
}
