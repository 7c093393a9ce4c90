// What every chart shares, on the live page and in the reports. A report holds this text, so it imports nothing.

const rootStyle = getComputedStyle(document.documentElement);
const plots = new Set();

export const colour = (name) => rootStyle.getPropertyValue(`--${name}`).trim();

// A colour that is looked up at each drawing, and so follows the theme.
export const painted = (name) => () => colour(name);

export const orBlank = (show) => (_, value) => (value == null ? "" : show(value));

export const AXIS_FONT = `12px ${colour("font")}`;
const ruler = document.createElement("canvas").getContext("2d");

// The width of an axis that has room for these labels.
export function roomFor(labels) {
  ruler.font = AXIS_FONT;
  return 10 + Math.ceil(Math.max(20, ...(labels ?? []).map((label) => ruler.measureText(label ?? "").width)));
}

export const valueAxis = (options = {}) => axis({ size: (_, labels) => roomFor(labels), ...options });

export function axis(options = {}) {
  const line = { stroke: painted("grid"), width: 1 };
  return { stroke: painted("muted"), font: AXIS_FONT, grid: line, ticks: { show: false }, ...options };
}

// A tape without times is drawn by its rows.
export function timeAxis(undated, options = {}) {
  const wholeRows = [1, 10, 100, 1e3, 1e4].flatMap((unit) => [unit, 2 * unit, 5 * unit]);
  if (undated) return axis({ space: 70, size: 30, incrs: wholeRows, ...options });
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

export function line(label, name, show, options = {}) {
  return { label, stroke: painted(name), width: 1.5, points: { show: false }, value: orBlank(show), ...options };
}

// One edge of a shaded band. It has no entry in the legend.
export const edge = () => ({ class: "edge", width: 0, stroke: "transparent", points: { show: false } });

const resizing = new ResizeObserver(() => {
  for (const chart of plots) chart.setSize(sizeOf(chart.root.parentNode, chart.fixedHeight));
});

const sizeOf = (holder, height) => ({ width: holder.clientWidth, height: height ?? holder.clientHeight });

// A chart in UTC that fills the width of `holder`, and its height too unless `options` give one.
export function plot(holder, options, data) {
  const tzDate = (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC");
  const legend = { markers: { width: 0, fill: (chart, at) => chart.series[at].stroke(chart, at) } };
  const chart = new uPlot({ tzDate, legend, ...options, ...sizeOf(holder, options.height) }, data, holder);
  chart.fixedHeight = options.height;
  holder.querySelectorAll(".edge").forEach((entry) => (entry.hidden = true));
  plots.add(chart);
  resizing.observe(holder);
  return chart;
}

export function discard(chart) {
  resizing.unobserve(chart.root.parentNode);
  plots.delete(chart);
  chart.destroy();
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
  plots.forEach((chart) => chart.redraw(true, true)),
);

const SHORTEST_DRAG = 12; // pixels

// uPlot listens to the mouse alone. A finger reads values by a tap, and zooms by a sideways drag.
// `zoom` is given the two ends of the drag, as values of the x axis.
export function followTouch(chart, zoom) {
  const { over } = chart;
  let start = null;
  const at = (event) => Math.min(Math.max(event.clientX - over.getBoundingClientRect().left, 0), over.clientWidth);
  const select = (left, width) => chart.setSelect({ left, width, top: 0, height: over.clientHeight }, false);
  const stop = () => {
    start = null;
    select(0, 0);
  };
  over.style.touchAction = "pan-y pinch-zoom";
  over.addEventListener("pointerdown", (event) => {
    if (event.pointerType === "mouse" || !event.isPrimary) return;
    start = at(event);
    chart.setCursor({ left: start, top: 0 });
  });
  over.addEventListener("pointermove", (event) => {
    if (start !== null) select(Math.min(start, at(event)), Math.abs(at(event) - start));
  });
  over.addEventListener("pointerup", (event) => {
    if (start === null) return;
    const [left, right] = [Math.min(start, at(event)), Math.max(start, at(event))];
    stop();
    if (right - left >= SHORTEST_DRAG) zoom(chart.posToVal(left, "x"), chart.posToVal(right, "x"));
  });
  over.addEventListener("pointercancel", stop);
}
