// One symbol's price and volatility, with its alerts and episodes.

const market = { series: null, charts: [] };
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

function logAxis(unit) {
  return axis({ size: 58, splits: logTicks, values: (_, ticks) => ticks.map((tick) => short(Math.exp(tick)) + unit) });
}

// With many bars to a pixel the band lies hidden under its line, and painting it is slow.
const linear = uPlot.paths.linear();
const unlessCrowded = (chart, series, from, to) =>
  to - from > 10 * chart.width ? null : linear(chart, series, from, to);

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
  ctx.fillStyle = colour("shade");
  ctx.beginPath();
  const episodes = market.series.episodes.filter(([first, last]) => last >= scales.x.min && first <= scales.x.max);
  const crowded = episodes.length * 16 * pixel > bbox.width;
  for (const [first, last] of episodes)
    ctx.rect(at(first), bbox.top, Math.max(at(last) - at(first), crowded ? 0 : 2 * pixel), bbox.height);
  ctx.fill();
  if (!crowded) ctx.fill(); // a second coat, so that a few thin stripes show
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
  market.alerts = report.outcomes
    .filter((outcome) => outcome.symbol === symbol)
    .map(({ time, verdict }) => ({ time: seconds(time), verdict }));
  byId("symbol").value = symbol;
  byId("thinned").hidden = !series.thinned;
  const time = { label: "Time", value: orBlank((value) => stamp(value, series.dated)) };
  const cursor = { sync: { key: "market" }, y: false, points: { show: false } };
  const drawClear = [clipped(shadeEpisodes)];
  const shared = { cursor, padding: [6, 12, 6, 0], scales: { y: { range: paddedRange } }, hooks: { drawClear } };
  const price = {
    series: [time, line("Price", "price", (log) => short(Math.exp(log)), { width: 1 })],
    axes: [timeAxis({ values: () => [], size: 0 }), logAxis("")],
    hooks: { drawClear, draw: [clipped(markAlerts)] },
  };
  const annual = (label, name) => line(label, name, (log) => `${short(Math.exp(log), 3)}%`, { width: 1 });
  const bandEdge = () => ({ ...edge(), paths: unlessCrowded });
  const lines = series.hourly
    ? { series: [time, annual("Next hour's volatility, annualised", "accent"), annual("Normal", "muted")] }
    : {
        series: [time, annual("Annualised volatility, and 90% band", "accent"), bandEdge(), bandEdge()],
        bands: [{ series: [3, 2], fill: painted("band") }],
      };
  const volatility = { ...lines, axes: [timeAxis(), logAxis("%")] };
  market.charts = [
    plot("price", 270, { ...shared, ...price }, [series.time, logs(series.price)]),
    plot("volatility", 220, { ...shared, ...volatility }, [series.time, ...series.volatility.map(logs)]),
  ];
}

// Show the drawn bars from position `from` to `to`, moved if need be to lie within the series.
function showBars(from, to) {
  const { time } = market.series;
  const width = Math.min(Math.max(Math.round(to - from), 10), time.length - 1);
  const first = Math.min(Math.max(Math.round(from), 0), time.length - 1 - width);
  market.charts.forEach((chart) => chart.setScale("x", { min: time[first], max: time[first + width] }));
}

function showMoment(symbol, time) {
  if (!report.symbols.includes(symbol)) return;
  showSymbol(symbol);
  const bar = market.charts[0].valToIdx(seconds(time));
  const reach = market.series.thinned ? 30 : 60;
  showBars(bar - reach, bar + reach);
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
byId("all").onclick = () => showBars(0, Infinity);
byId("symbol").append(...report.symbols.toSorted().map((symbol) => new Option(symbol, symbol)));
byId("symbol").hidden = report.symbols.length === 1;
byId("symbol").addEventListener("change", (event) => showSymbol(event.target.value));
showSymbol(report.symbols[0]);
