// What all the report's charts share. The scripts of this folder are joined into one module, this one first.

const byId = (id) => document.getElementById(id);
const embedded = (id) => JSON.parse(byId(id).textContent);
const report = embedded("data");
const rootStyle = getComputedStyle(document.documentElement);
const colour = (name) => rootStyle.getPropertyValue(`--${name}`).trim();
const painted = (name) => () => colour(name);
const orBlank = (show) => (_, value) => (value == null ? "" : show(value));
const short = (value, digits = 6) => value.toLocaleString("en", { maximumSignificantDigits: digits });
const plots = new Set();

// Where a time in seconds lies on an axis. A tape without times has weekdays from Friday, 2 January 1970, one to a row.
function position(time) {
  if (!report.undated) return time;
  const sinceMonday = time / 86400 + 3;
  return 5 * Math.floor(sinceMonday / 7) + (sinceMonday % 7) - 3;
}

const positionOf = (text) => position(Date.parse(text) / 1000);
const row = (number) => `row ${short(number, 9)}`;

function stamp(time, dated) {
  if (report.undated) return row(time);
  const text = new Date(time * 1000).toISOString();
  return dated ? text.slice(0, 10) : text.slice(0, 19).replace("T", " ");
}

const AXIS_FONT = `12px ${colour("font")}`;
const ruler = document.createElement("canvas").getContext("2d");

// The width of an axis that has room for these labels.
function roomFor(labels) {
  ruler.font = AXIS_FONT;
  return 10 + Math.ceil(Math.max(20, ...(labels ?? []).map((label) => ruler.measureText(label ?? "").width)));
}

const valueAxis = (options = {}) => axis({ size: (_, labels) => roomFor(labels), ...options });

function axis(options = {}) {
  const line = { stroke: painted("grid"), width: 1 };
  return { stroke: painted("muted"), font: AXIS_FONT, grid: line, ticks: { show: false }, ...options };
}

function timeAxis(options = {}) {
  const wholeRows = [1, 10, 100, 1e3, 1e4].flatMap((unit) => [unit, 2 * unit, 5 * unit]);
  if (report.undated) return axis({ space: 70, size: 30, incrs: wholeRows, ...options });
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
  const scales = { x: { time: !report.undated }, ...options.scales };
  const chart = new uPlot({ width: holder.clientWidth, height, tzDate, legend, ...options, scales }, data, holder);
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
