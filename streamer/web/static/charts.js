// Price, volatility and pressure, one above the other. They are drawn by bar, so nights and weekends leave no holes.

import { chosenTime, linkTo } from "./address.js";
import { byId, element, setText } from "./dom.js";
import * as format from "./format.js";
import { drawAlerts, drawRule, drawThreshold } from "./marks.js";
import { axis, discard, followTouch, painted, plot, roomFor } from "./plots.js";
import { request } from "./requests.js";

const AXIS_WIDTH = 72;
const LOG_FROM = 8; // volatility is drawn on a log scale once its highest is this many times its lowest
const NORMAL_BAND = 1.5; // within this multiple of normal, a market counts as calm
const PRESSURE_TOP = 1.5;

const container = byId("charts");
let plots = [];
let view = null; // the bars that are drawn, and the forecast after them
let latest = null;
let span = 400;
let asked = null; // the symbol and time of the bar that was clicked

const PANES = [
  {
    title: () => "Price",
    data: () => [view.price],
    series: () => [{ stroke: painted("price"), width: 1.3 }],
    tick: format.price,
    reading: (bar) =>
      bar < view.time.length ? `${format.price(view.price[bar])} · ${format.time(view.time[bar])}` : "",
  },
  {
    title: () =>
      `${view.hourly ? "Next hour's volatility" : "Volatility, 90% band"} and forecast; grey: normal` +
      (view.logarithmic ? " (log scale)" : ""),
    data: () => [view.volatility_high, view.volatility_low, ...view.band, view.normal, view.volatility, view.forecast],
    series: () => [
      { width: 0 },
      { width: 0 },
      { width: 0 },
      { width: 0 },
      { stroke: painted("muted"), width: 1.2 },
      { stroke: painted("accent"), width: 1.6 },
      { stroke: painted("accent"), width: 1.6, dash: [5, 5] },
    ],
    bands: () => [
      { series: [1, 2], fill: painted("band") },
      { series: [3, 4], fill: painted("normal") },
    ],
    scale: () => (view.logarithmic ? { distr: 3, range: (_, low, high) => [low / 1.1, high * 1.2] } : {}),
    tick: (value) => (view.absolute ? format.score : format.tickPercent)(value),
    reading: volatilityReading,
    flags: true,
  },
  {
    title: () => `Strongest detector against its threshold${view.regimes ? "; purple: chance of turbulence" : ""}`,
    data: () => [view.pressure.map((value) => Math.min(value ?? PRESSURE_TOP, PRESSURE_TOP)), view.turbulence],
    series: () => [
      { stroke: painted("muted"), fill: painted("muted"), width: 0, paths: uPlot.paths.bars({ size: [0.8, 6, 1] }) },
      { stroke: painted("series-4"), width: 1.3 },
    ],
    scale: () => ({ range: [0, PRESSURE_TOP] }),
    splits: () => [0, 1],
    tick: (value) => (value ? "fires" : "0"),
    reading: pressureReading,
    threshold: true,
    times: true,
  },
];

export function showCharts(history, detail) {
  const drawn = JSON.stringify([
    detail.symbol,
    detail.bars_kept,
    history.time.at(-1),
    detail.forecast,
    detail.notices.length,
  ]);
  const changed = drawn !== latest?.drawn;
  latest = { history, detail, drawn };
  if (changed) draw();
}

function draw() {
  if (!latest) return;
  const before = view;
  view = viewOf(latest.history, latest.detail);
  if (["logarithmic", "regimes", "hourly"].some((trait) => view[trait] !== before?.[trait])) build();
  PANES.forEach((pane, index) => {
    const padded = pane.data().map((values) => view.places.map((place) => values[place] ?? null));
    plots[index].setData([view.places, ...padded]);
    plots[index].redraw(false, true); // the places are the same when the bars scroll, so uPlot would keep its labels
  });
  showFocus(latest.detail.symbol);
  if (asked?.symbol !== latest.detail.symbol) showAnswer(null, "Click a bar to ask why it did or did not alert.");
}

async function askAbout(bar) {
  if (bar >= view.time.length) return;
  const question = { symbol: latest.detail.symbol, at: view.stamps[bar] };
  showAnswer(question, "Asking the monitor.");
  plots.forEach((chart) => chart.redraw(false));
  const answer = await request("GET", `why?${new URLSearchParams(question)}`).catch(({ message }) => ({
    lines: [message],
  }));
  if (asked === question) showAnswer(question, answer.lines.filter(Boolean).join("\n"));
}

function showAnswer(question, text) {
  asked = question;
  setText(byId("why"), text);
  byId("why").classList.toggle("answered", Boolean(question));
}

function markAsked(chart) {
  if (asked?.symbol === latest.detail.symbol) drawRule(chart, view.stamps.indexOf(asked.at));
}

function showFocus(symbol) {
  const [node, time] = [byId("focus"), format.time(chosenTime())];
  node.hidden = !time;
  setText(node.firstChild, view.lacksFocus ? `The charts do not go back to ${time}.` : `The bars around ${time}.`);
  node.lastChild.href = linkTo(symbol);
}

/** On intraday bars the next hour's volatility takes the place of the model's, with its band and its forecast. */
function viewOf(history, detail) {
  const wanted = Date.parse(chosenTime());
  const focus =
    wanted >= Date.parse(history.time[0]) ? history.time.findIndex((time) => Date.parse(time) >= wanted) : -1;
  const end = focus < 0 ? history.time.length : Math.min(Math.max(focus + span / 2, span), history.time.length);
  const shown = (values) => values.slice(Math.max(end - span, 0), end);
  const bars = Object.fromEntries(Object.entries(history).map(([name, values]) => [name, shown(values)]));
  const hourly = detail.hour_volatility != null;
  if (hourly) Object.assign(bars, { volatility: bars.hour_volatility, volatility_low: [], volatility_high: [] });
  const isNow = end === history.time.length;
  const ahead = hourly
    ? detail.ahead
    : { volatility: detail.forecast, normal: detail.forecast.map(() => detail.normal) };
  const forecast = isNow && ahead ? ahead.volatility.slice(0, span / 5) : [];
  const normal = [...bars.normal, ...forecast.map((_, bar) => ahead.normal[bar])];
  const count = bars.time.length;
  const known = bars.volatility.filter((value) => value != null);
  const edges = [...known, ...bars.volatility_low, ...forecast].filter((value) => value != null);
  return {
    ...bars,
    stamps: bars.time,
    time: bars.day ?? bars.time,
    hourly,
    absolute: detail.absolute,
    lacksFocus: wanted < Date.parse(history.time[0]),
    normal,
    band: [NORMAL_BAND, 1 / NORMAL_BAND].map((times) => normal.map((value) => value && value * times)),
    notices: placed(detail.notices, bars.time, isNow),
    places: Array.from({ length: Math.max(count + forecast.length, 2) }, (_, place) => place),
    forecast: count && forecast.length ? [...Array(count - 1).fill(null), bars.volatility.at(-1), ...forecast] : [],
    regimes: bars.turbulence.some((value) => value != null),
    logarithmic: Math.min(...edges) > 0 && Math.max(...known) > LOG_FROM * Math.min(...known),
  };
}

/** A notice from inside a bar belongs to that bar, and one from inside the open bar to the last that is drawn. */
function placed(notices, stamps, isNow) {
  const times = stamps.map(Date.parse);
  return notices.flatMap((notice) => {
    const time = Date.parse(notice.time);
    const isShown = time >= times[0] && (isNow || time <= times.at(-1));
    return isShown ? [{ ...notice, place: times.findLastIndex((_, at) => !at || times[at - 1] < time) }] : [];
  });
}

function build() {
  plots.forEach(discard);
  const frames = PANES.map(() => element("div.frame"));
  const readings = PANES.map(() => element("span"));
  const caption = (pane, index) => element("figcaption", {}, element("b", {}, pane.title()), readings[index]);
  container.replaceChildren(...PANES.map((pane, index) => element("figure", {}, caption(pane, index), frames[index])));
  plots = PANES.map((pane, index) => plot(frames[index], options(pane, readings[index]), [[]]));
  for (const chart of plots) {
    followTouch(chart, () => {});
    chart.over.addEventListener("click", ({ clientX }) =>
      askAbout(chart.posToIdx(clientX - chart.over.getBoundingClientRect().left)),
    );
  }
}

function options(pane, reading) {
  const showReading = ({ cursor: { idx } }) => setText(reading, idx == null ? "" : pane.reading(idx));
  const ticks = (_, values) => values.map((value) => (value == null ? "" : pane.tick(value)));
  return {
    padding: [6, 0, pane.times ? 0 : 6, 14],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: false, click: () => {} },
      sync: { key: "bars", scales: ["x", null] },
    },
    scales: { x: { time: false }, y: pane.scale?.() ?? {} },
    series: [{}, ...pane.series().map((series) => ({ points: { show: false }, ...series }))],
    bands: pane.bands?.(),
    axes: [
      axis({ size: pane.times ? 26 : 0, splits: timeSplits, values: pane.times ? timeTicks : () => [] }),
      axis({ side: 1, size: AXIS_WIDTH, space: 26, values: ticks, ...verticalSplits(pane) }),
    ],
    hooks: {
      drawAxes: [(chart) => drawAlerts(chart, view, pane.flags)],
      draw: pane.threshold ? [drawThreshold, markAsked] : [markAsked],
      setCursor: [showReading],
    },
  };
}

function verticalSplits(pane) {
  if (pane.splits) return { splits: pane.splits };
  if (pane.scale?.().distr !== 3) return {};
  const round = [-4, -3, -2, -1, 0, 1, 2, 3].flatMap((power) => [1, 3].map((digit) => digit * 10 ** power));
  return {
    splits: (_, __, low, high) => round.filter((value) => low <= value && value <= high),
    filter: (_, values) => values,
  };
}

/** As much of a time as tells the ticks apart. */
function timeLabel(place) {
  const days = (Date.parse(view.time.at(-1)) - Date.parse(view.time[0])) / 86400000;
  const dated = view.time[0]?.length === 10;
  const [from, to] = dated || days > 30 ? [0, 10] : days > 1 ? [5, 16] : days > 0.05 ? [11, 16] : [11, 19];
  return view.time[place]?.slice(from, to).replace("T", " ") ?? "";
}

const timeTicks = (_, places) => places.map(timeLabel);

/** As many ticks as there is room for over the bars, with the first far enough in for its label to be whole. */
function timeSplits(chart) {
  const count = view?.time.length ?? 0;
  if (!count) return [];
  const width = (chart.width - AXIS_WIDTH) * (count / view.places.length);
  const ticks = Math.min(Math.max(Math.floor(width / roomFor([timeLabel(0)])), 1), 6, count);
  return Array.from({ length: ticks }, (_, tick) => Math.floor(((tick + 0.5) * count) / ticks));
}

function volatilityReading(bar) {
  const percent = format.sizeOf(view);
  if (bar >= view.time.length) return `${percent(view.forecast[bar])} forecast for bar +${bar - view.time.length + 1}`;
  const [volatility, normal] = [view.volatility[bar], view.normal[bar]];
  const band = view.hourly ? "" : ` (${percent(view.volatility_low[bar])} to ${percent(view.volatility_high[bar])})`;
  return `${percent(volatility)}${band}${normal ? ` · ${format.multiple(volatility / normal)} normal` : ""}`;
}

function pressureReading(bar) {
  if (bar >= view.time.length) return "";
  const regime = view.turbulence[bar] == null ? "" : ` · ${format.share(view.turbulence[bar])} turbulent`;
  const fired = view.notices.filter((notice) => notice.place === bar).flatMap((notice) => notice.detectors);
  return `${format.decimal(view.pressure[bar])}${regime}${fired.length ? ` · fired: ${fired.map(({ name }) => name).join(", ")}` : ""}`;
}

addEventListener("hashchange", draw);

byId("spans").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  for (const button of byId("spans").children) button.setAttribute("aria-pressed", button === target);
  span = Number(target.value);
  draw();
});
