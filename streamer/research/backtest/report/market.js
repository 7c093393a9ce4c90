// One symbol's price and volatility, with its alerts and episodes.

const market = { series: null, charts: [], moment: null };
const RIGHT = ["right", "followed"];
const WRONG = ["wrong", "trivial", "withdrawn"];

// Round numbers that are evenly spread on a logarithmic axis.
function logTicks(_, __, least, most) {
  const [low, high] = [Math.exp(least), Math.exp(most)];
  const ticks = [];
  if (high > 4 * low) {
    const decades = Math.log10(high / low);
    const steps = decades > 2.5 ? [1] : [1, 2, 5];
    for (let power = Math.floor(Math.log10(low)); 10 ** power < high; power += Math.ceil(decades / 7))
      ticks.push(...steps.map((step) => step * 10 ** power));
  } else {
    const unit = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = unit * [1, 2, 5, 10].find((size) => (high - low) / (size * unit) <= 6);
    for (let count = 0; count < 8; count++) ticks.push((Math.ceil(low / step) + count) * step);
  }
  return ticks.filter((tick) => tick >= low && tick <= high).map(Math.log);
}

const logs = (values) => values.map((value) => (value > 0 ? Math.log(value) : null));

function logAxis(unit, size) {
  return axis({ size, splits: logTicks, values: (_, ticks) => ticks.map((tick) => short(Math.exp(tick)) + unit) });
}

// Both charts share one width of axis, which must hold the longest label at any zoom.
function axisWidth({ price, volatility }, unit) {
  const labels = (values, digits, suffix) => {
    const known = values.filter(Boolean);
    const ends = [(a, b) => a < b, (a, b) => a > b, (a, b) => Math.abs(a) < Math.abs(b)].map((isBefore) =>
      known.reduce((end, value) => (isBefore(value, end) ? value : end), known[0] ?? 1),
    );
    const significant = { minimumSignificantDigits: digits, maximumSignificantDigits: digits };
    return ends.map((end) => end.toLocaleString("en", significant) + suffix);
  };
  return roomFor([...labels(price, 6, ""), ...labels(volatility.flat(), 4, unit)]);
}

// The band by its extremes in each column of pixels, since uPlot's own is slow with many bars.
function shadeBand(chart, at) {
  const [time, , low, high] = chart.data;
  const [from, to] = chart.series[0].idxs;
  const columns = [];
  for (let bar = Math.max(from - 1, 0); bar <= Math.min(to + 1, time.length - 1); bar++) {
    if (low[bar] == null || high[bar] == null) continue;
    const x = Math.round(at(time[bar]));
    if (columns.at(-1)?.x !== x) columns.push({ x, low: Infinity, high: -Infinity });
    const column = columns.at(-1);
    column.low = Math.min(column.low, low[bar]);
    column.high = Math.max(column.high, high[bar]);
  }
  const { ctx } = chart;
  ctx.beginPath();
  for (const { x, high } of columns) ctx.lineTo(x, chart.valToPos(high, "y", true));
  for (const { x, low } of columns.reverse()) ctx.lineTo(x, chart.valToPos(low, "y", true));
  ctx.fillStyle = colour("accent");
  ctx.globalAlpha = 0.25;
  ctx.fill();
}

function paddedRange(_, least, most) {
  if (least == null) return [0, 1];
  const margin = 0.08 * (most - least) || 0.01;
  return [least - margin, most + 1.5 * margin];
}

function clipped(draw) {
  return (chart) => {
    const { ctx, bbox } = chart;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    draw(chart, (time) => chart.valToPos(time, "x", true), uPlot.pxRatio);
    ctx.restore();
  };
}

function shadeEpisodes({ ctx, bbox, scales }, at, pixel) {
  ctx.fillStyle = colour("grid");
  ctx.fillRect(bbox.left, bbox.top, Math.max(at(market.series.scoredFrom) - bbox.left, 0), bbox.height);
  const episodes = market.series.episodes.filter(([first, last]) => last >= scales.x.min && first <= scales.x.max);
  const stripes = (height) => {
    ctx.beginPath();
    for (const [first, last] of episodes) ctx.rect(at(first), bbox.top, Math.max(at(last) - at(first), 1.5 * pixel), height);
    ctx.fill();
  };
  ctx.fillStyle = colour("critical");
  stripes(3 * pixel);
  ctx.globalAlpha = 0.15;
  stripes(bbox.height);
}

function markMoment({ ctx, bbox }, at, pixel) {
  if (market.moment === null) return;
  ctx.fillStyle = colour("muted");
  ctx.fillRect(at(market.moment), bbox.top, pixel, bbox.height);
}

function markAlerts(chart, at, pixel) {
  const { ctx, bbox, data, scales } = chart;
  const visible = (time) => time >= scales.x.min && time <= scales.x.max;
  ctx.fillStyle = colour("series-4");
  for (const time of market.series.rule.filter(visible))
    ctx.fillRect(at(time) - pixel, bbox.top + bbox.height - 8 * pixel, 1.5 * pixel, 8 * pixel);
  const alerts = market.alerts.filter(({ time }) => visible(time));
  const size = (alerts.length * 12 * pixel > bbox.width ? 3.5 : 5.5) * pixel;
  ctx.lineWidth = 1.3 * pixel;
  for (const { time, verdict } of alerts) {
    const x = at(time);
    const y = chart.valToPos(data[1][chart.valToIdx(time)], "y", true) - 4 * pixel;
    const wrong = WRONG.includes(verdict);
    const tone = RIGHT.includes(verdict) ? "good" : wrong ? "warning" : verdict === "late" ? "accent" : "muted";
    ctx.strokeStyle = colour(tone);
    ctx.fillStyle = wrong ? colour("panel") : ctx.strokeStyle;
    ctx.beginPath();
    if (tone !== "muted") {
      ctx.moveTo(x, y);
      ctx.lineTo(x - size, y - 1.7 * size);
      ctx.lineTo(x + size, y - 1.7 * size);
      ctx.closePath();
    } else ctx.arc(x, y - size / 2, size / 2.5, 0, 2 * Math.PI);
    ctx.fill();
    ctx.stroke();
  }
}

function showSymbol(symbol) {
  if (market.series?.symbol === symbol) return;
  market.charts.forEach(discard);
  const series = (market.series = embedded(`chart-${report.symbols.indexOf(symbol)}`));
  for (const key of ["time", "rule"]) series[key] = series[key].map(position);
  series.episodes = series.episodes.map((span) => span.map(position));
  series.scoredFrom = position(series.scoredFrom);
  market.moment = null;
  market.alerts = report.outcomes
    .filter((outcome) => outcome.symbol === symbol)
    .map(({ time, verdict }) => ({ time: positionOf(time), verdict }));
  byId("symbol").value = symbol;
  byId("thinned").hidden = !series.thinned;
  byId("only-name").textContent = symbol;
  const absolute = report.absolute.includes(symbol);
  byId("scales").textContent = absolute
    ? "Price and volatility are in the series' own units, and the scale of volatility is logarithmic."
    : "Both scales are logarithmic.";
  const unit = absolute ? "" : "%";
  const size = axisWidth(series, unit);
  const time = { label: "Time", value: orBlank((value) => stamp(value, series.dated)) };
  const cursor = { sync: { key: "market" }, y: false, points: { show: false } };
  const drawClear = [clipped(shadeEpisodes), clipped(markMoment)];
  const padding = [6, series.dated ? 22 : 38, 6, 0]; // half of the last label of time
  const shared = { cursor, padding, scales: { y: { range: paddedRange } }, hooks: { drawClear } };
  const price = {
    series: [time, line("Price", "price", (y) => short(absolute ? y : Math.exp(y)), { width: 1 })],
    axes: [timeAxis(report.undated, { values: () => [], size: 0 }), absolute ? axis({ size, values: (_, ticks) => ticks.map((tick) => short(tick)) }) : logAxis("", size)],
    hooks: { drawClear, draw: [clipped(markAlerts)] },
  };
  const annual = (label, name) => line(label, name, (log) => `${short(Math.exp(log), 3)}${unit}`, { width: 1 });
  const bandEdge = () => ({ ...edge(), paths: () => null });
  const lines = series.hourly
    ? { series: [time, annual("Next hour, annualised", "accent"), annual("Normal", "muted")] }
    : {
        series: [time, annual("Volatility a year, 90% band", "accent"), bandEdge(), bandEdge()],
        hooks: { drawClear: [...drawClear, clipped(shadeBand)] },
      };
  const volatility = { ...lines, axes: [timeAxis(report.undated), logAxis(unit, size)] };
  market.charts = [
    plotIn("price", 270, { ...shared, ...price }, [series.time, absolute ? series.price : logs(series.price)]),
    plotIn("volatility", 220, { ...shared, ...volatility }, [series.time, ...series.volatility.map(logs)]),
  ];
  for (const chart of market.charts) followTouch(chart, (from, to) => showBars(chart.valToIdx(from), chart.valToIdx(to)));
}

// Show the drawn bars from position `from` to `to`, moved if need be to lie within the series.
// A view that would be too narrow is widened about its middle.
function showBars(from, to) {
  const { time, reach } = market.series;
  // Only `reach` bars on each side of a moment are all drawn. A wider view of it would be lopsided.
  const narrowest = reach >= 2 ? Math.min(2 * reach, 10) : 10;
  const width = Math.min(Math.max(Math.round(to - from), narrowest), time.length - 1);
  const first = Math.min(Math.max(Math.round((from + to - width) / 2), 0), time.length - 1 - width);
  market.charts.forEach((chart) => chart.setScale("x", { min: time[first], max: time[first + width] }));
}

function showMoment(symbol, time) {
  if (!report.symbols.includes(symbol)) return;
  showSymbol(symbol);
  market.moment = positionOf(time);
  const bar = market.charts[0].valToIdx(market.moment);
  showBars(bar - market.series.reach, bar + market.series.reach);
  market.charts.forEach((chart) => chart.redraw(false));
  byId("market").scrollIntoView({ behavior: "smooth" });
}

// How far each button moves the left and the right edge, in widths of the view.
const STEERING = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };
for (const [id, [left, right]] of Object.entries(STEERING))
  byId(id).onclick = () => {
    const [chart] = market.charts;
    const [from, to] = [chart.valToIdx(chart.scales.x.min), chart.valToIdx(chart.scales.x.max)];
    showBars(from + left * (to - from), to + right * (to - from));
  };
byId("all").onclick = () => showBars(0, market.series.time.length);
byId("symbol").append(...report.symbols.toSorted().map((symbol) => new Option(symbol, symbol)));
byId("symbol").hidden = report.symbols.length === 1;
byId("symbol").addEventListener("change", (event) => showSymbol(event.target.value));
showSymbol(report.symbols[0]);
