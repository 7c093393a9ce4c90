// One symbol: its figures, its detectors and what its model believes.

import { showCharts } from "./charts.js";
import { byId, element, figure, meter, setText, update } from "./dom.js";
import * as format from "./format.js";
import { disturbs } from "./alerts.js";

// The traits of the members of `auto`: a title, and a name for each value.
const TRAITS = {
  pace: ["Volatility is", { steady: "steady", lively: "lively", jumpy: "jumpy" }],
  leverage: ["It rises on", { "-0.75": "falls, sharply", "-0.4": "falls", "0.0": "either", 0.3: "rallies" }],
  degrees_of_freedom: ["Tails are", { 32: "thin", 8: "fat", 4: "very fat" }],
  looks_inside: ["Best guide", { false: "closes", true: "inside the bar" }],
};

let history = {};
let awaited = "";

/** Show the new name at once, so that a tap does something even while the daemon does not answer. */
export function awaitSymbol(name) {
  if (name === awaited) return;
  awaited = name;
  showSymbol(name, null);
  setText(byId("absent"), "Waiting for the monitor.");
}

/** There is no symbol to show yet. */
export function showNoSymbols(feeds) {
  const busy = "The first prices are being read. A first run compiles numerical code, which takes a moment.";
  setText(byId("absent"), feeds.some((feed) => feed.ticks) ? busy : "No prices have come yet. See the feeds' states.");
}

/** `detail` is null for a symbol that is not monitored. */
export function showSymbol(name, detail) {
  setText(byId("name"), detail?.symbol ?? name);
  setText(byId("absent"), "This symbol is not monitored.");
  byId("absent").hidden = Boolean(detail);
  byId("study").hidden = !detail;
  byId("standing").dataset.state = detail?.state ?? "";
  setText(byId("standing"), detail?.silenced ? `${detail.state} · silenced` : (detail?.state ?? ""));
  byId("overdue").hidden = !(detail?.stale && detail.state === "alert");
  const about = [detail?.model, detail?.bar && `${detail.bar} bars`, format.when(detail)];
  setText(byId("about"), about.filter(Boolean).join(" · "));
  if (!detail) return;

  history = extended(history, detail);
  showNotice(detail);
  update(byId("figures"), figures(detail));
  update(byId("detectors"), detail.detectors.map(detectorRow));
  byId("beliefs-section").hidden = !detail.beliefs;
  update(byId("beliefs"), beliefRows(detail.beliefs ?? {}));
  showCharts(history, detail);
}

/** A stream's first message holds all the bars that are kept, and later ones only the new. */
function extended(old, { history: fresh, bars_kept: kept }) {
  const join = (name) => (kept ? [...(old[name] ?? []), ...fresh[name]].slice(-kept) : []);
  return Object.fromEntries(Object.keys(fresh).map((name) => [name, join(name)]));
}

/** A symbol can be in alarm with no open alert of its own: its group's stood for it, or it began in the warm start. */
function showNotice({ state, notices }) {
  const node = byId("notice");
  node.hidden = state !== "alert";
  const last = notices.findLast((notice) => notice.kind === "volatility");
  const notice = last && disturbs(last) ? last : null;
  node.dataset.state = notice?.severity ?? "warning";
  const without = `It is still turbulent${last?.members ? `, though the alert for ${last.driver ?? last.symbol} has ended` : ""}.`;
  const peak = notice?.peak ? ` Its peak was at ${notice.peak}` : "";
  setText(node, notice ? `${format.when(notice)}: ${notice.message}${peak}` : without);
}

function figures(detail) {
  const percent = format.sizeOf(detail);
  const { forecast, turbulence } = detail;
  const hourly = detail.hour_volatility != null;
  const move =
    detail.last_move == null ? "" : `${detail.last_move > 0 ? "+" : ""}${percent(detail.last_move)} last bar`;
  const band = `${percent(detail.volatility_low)} to ${percent(detail.volatility_high)}`;
  const nextMove = detail.next_variance == null ? null : Math.sqrt(detail.next_variance);
  return [
    figure("Price", format.price(detail.price), move),
    hourly
      ? figure("Volatility", percent(detail.hour_volatility), "next hour, annualised")
      : figure("Volatility", percent(detail.volatility), detail.volatility_low == null ? "annualised" : band),
    figure("Times normal", format.multiple(detail.times_normal), `normal is ${percent(detail.normal)}`),
    !hourly && figure("Forecast", percent(forecast.at(-1)), forecast.length ? `in ${forecast.length} bars` : ""),
    figure("Next bar", `${nextMove == null ? "" : "±"}${percent(nextMove)}`, "one deviation"),
    figure(
      `${format.tickPercent(detail.confidence)} VaR`,
      percent(detail.value_at_risk),
      `shortfall ${percent(detail.expected_shortfall)}`,
    ),
    turbulence != null &&
      figure("Regime", turbulence >= 0.5 ? "Turbulent" : "Normal", `${format.share(turbulence)} turbulent`),
  ].filter(Boolean);
}

function detectorRow({ name, score, threshold, pressure }) {
  const numbers = element("span", {}, format.score(score), element("small", {}, ` / ${format.score(threshold)}`));
  return element("div.line", {}, element("span", {}, name), meter(pressure ?? 0), numbers);
}

function beliefRows(beliefs) {
  const contested = Object.keys(TRAITS).filter((trait) => Object.keys(beliefs[trait] ?? {}).length > 1);
  return contested.map((trait) => {
    const [title, names] = TRAITS[trait];
    const weights = Object.entries(beliefs[trait]).sort(([, a], [, b]) => b - a);
    const parts = weights.map(([value, weight]) => {
      const label = `${names[value] ?? value} ${format.share(weight)}`;
      const part = element("span", { title: label }, weight >= 0.2 ? label : "");
      part.style.flexGrow = weight.toFixed(2);
      return part;
    });
    return element("div.line", {}, element("span", {}, title), element("span.shares", {}, ...parts));
  });
}
