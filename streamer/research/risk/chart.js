// Each bar's profit against the value at risk.

const [times, ...figures] = report.columns;
const amount = (value) => short(value, 4);
const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const dots = (name, size) => ({ paths: () => null, points: { show: true, size, width: 0, fill: painted(name) } });

function shadeUnscored(chart) {
  const { ctx, bbox } = chart;
  const end = report.scoredFrom == null ? Infinity : chart.valToPos(position(report.scoredFrom), "x", true);
  ctx.save();
  ctx.fillStyle = colour("raised");
  ctx.fillRect(bbox.left, bbox.top, Math.min(Math.max(end - bbox.left, 0), bbox.width), bbox.height);
  ctx.restore();
}

const options = {
  cursor: { y: false },
  padding: [10, 38, 0, 0],
  axes: [timeAxis(report.undated), valueAxis({ values: (_, ticks) => ticks.map(compact) })],
  series: [
    { label: "Time", value: orBlank((time) => stamp(time, report.dated)) },
    line("Profit", "muted", amount, dots("muted", 2)),
    line("Value at risk", "accent", amount, { width: 1 }),
    line("Breach", "critical", amount, dots("critical", 6)),
  ],
  hooks: { drawClear: [shadeUnscored] },
};
const riskChart = plotIn("chart", 320, options, [times.map(position), ...figures]);
followTouch(riskChart, (min, max) => riskChart.setScale("x", { min, max }));
byId("all").onclick = () => riskChart.setData(riskChart.data);
