// What the kept bars and notices say about one bar: whether it raised an alert, and if not, why not.

import { disturbs } from "./alerts.js";
import * as format from "./format.js";

/** `bars` has a list for each figure, and `notices` each have the `place` of their bar. */
export function explain(bars, notices, bar) {
  const [volatility, normal] = [bars.volatility[bar], bars.normal[bar]];
  const facts = [
    `price ${format.price(bars.price[bar])}`,
    volatility != null && `volatility ${format.sizeOf(bars)(volatility)}`,
    volatility != null && normal && `${format.multiple(volatility / normal)} normal`,
  ];
  return `${format.time(bars.time[bar])}: ${facts.filter(Boolean).join(", ")}. ${reason(bars, notices, bar)}`;
}

function reason({ pressure, firing, volatility }, notices, bar) {
  const said = notices.filter((notice) => notice.place === bar && notice.kind !== "risk");
  const words = said.map((notice) => `${disturbs(notice) ? "Alert" : "End of an alert"}: ${notice.message}`);
  if (words.length) return words.join(" ");
  if (volatility[bar] == null) return "No alert: the model was warming up.";
  const strength = `its strongest detector was at ${format.share(pressure[bar])} of its threshold`;
  if (!(pressure[bar] >= 1))
    return firing[bar] ? `No new alert: ${strength}, while it was in alert.` : `No alert: ${strength}.`;
  if (firing[bar] && firing[bar - 1]) {
    const began = firing.lastIndexOf(false, bar) + 1;
    const earlier = notices.findLast(
      (notice) => notice.kind === "volatility" && began <= notice.place && notice.place < bar,
    );
    const since = earlier ? `, and had a notice at ${format.when(earlier)}` : "";
    return `No new alert, though ${strength}: it was already in alert${since}. A further notice needs a larger event.`;
  }
  return `No notice is kept for this bar, though ${strength}. A warm start sends none, and a group or the list's budget may hold one back.`;
}
