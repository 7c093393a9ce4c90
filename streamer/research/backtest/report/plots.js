// What all the report's charts share. The scripts of this folder are joined into one module, this one first.

const byId = (id) => document.getElementById(id);
const embedded = (id) => JSON.parse(byId(id).textContent);
const report = embedded("data");
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`).trim();
const painted = (name) => () => colour(name);
const seconds = (stamp) => Date.parse(stamp) / 1000;
const orBlank = (show) => (_, value) => (value == null ? "" : show(value));
const short = (value, digits = 6) => value.toLocaleString("en", { maximumSignificantDigits: digits });
const plots = new Set();

function stamp(time, dated) {
  const text = new Date(time * 1000).toISOString();
  return dated ? text.slice(0, 10) : text.slice(0, 19).replace("T", " ");
}

function axis(options = {}) {
  const line = { stroke: painted("grid"), width: 1 };
  return { stroke: painted("muted"), font: `12px ${colour("font")}`, grid: line, ticks: { show: false }, ...options };
}

function timeAxis(options = {}) {
  const day = 86400;
  const _ = null;
  const values = [
    [365 * day, "{YYYY}", _, _, _, _, _, _, 1],
    [28 * day, "{MMM}", "\n{YYYY}", _, _, _, _, _, 1],
    [day, "{D} {MMM}", "\n{YYYY}", _, _, _, _, _, 1],
    [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", _, "\n{D} {MMM}", _, _, _, 1],
    [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", _, "\n{D} {MMM}", _, _, _, 1],
  ];
  return axis({ values, space: 56, size: 42, ...options });
}

function line(label, name, show, options = {}) {
  return { label, stroke: painted(name), width: 1.5, points: { show: false }, value: orBlank(show), ...options };
}

// One edge of a shaded band. It has no entry in the legend.
const edge = () => ({ class: "edge", width: 0, stroke: "transparent", points: { show: false } });

function plot(id, height, options, data) {
  const holder = byId(id);
  const tzDate = (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC");
  const legend = { markers: { width: 0, fill: (chart, at) => chart.series[at].stroke(chart, at) } };
  const chart = new uPlot({ width: holder.clientWidth, height, tzDate, legend, ...options }, data, holder);
  holder.querySelectorAll(".edge").forEach((entry) => (entry.hidden = true));
  plots.add(chart);
  return chart;
}

function discard(chart) {
  plots.delete(chart);
  chart.destroy();
}

addEventListener("resize", () =>
  plots.forEach((chart) => chart.setSize({ width: chart.root.parentNode.clientWidth, height: chart.height })),
);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  plots.forEach((chart) => chart.redraw(true, true)),
);
