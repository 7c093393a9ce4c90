// The charts of precision against budget, of the forecasts' lead, and of their calibration.

const wholePercent = (value) => `${Math.round(100 * value)}%`;
const ticksAs = (show) => (_, ticks) => ticks.map(show);
const dotted = (name) => ({ points: { show: true, size: 6, fill: painted(name) } });
const reference = { width: 1, dash: [4, 4] };
const still = { drag: { x: false }, y: false };

function plotBudgets() {
  const { budgets, chance, period } = report;
  const budget = (position) => short(budgets[position].budget, 2);
  const precision = (side, part) => budgets.map((each) => each[side].precision[part]);
  const positions = budgets.map((_, position) => position);
  const options = {
    cursor: still,
    scales: {
      x: { time: false, range: [-0.2, budgets.length - 0.8] },
      y: { range: (_, __, most) => [0, Math.min(1.1 * most, 1) || 1] },
    },
    series: [
      { label: "Budget", value: orBlank((position) => `${budget(position)}/${period}`) },
      line("volmon", "accent", wholePercent, { width: 2, ...dotted("accent") }),
      line("z-score rule", "series-4", wholePercent, dotted("series-4")),
      line("Chance", "muted", wholePercent, reference),
      edge(),
      edge(),
    ],
    bands: [{ series: [5, 4], fill: painted("band") }],
    axes: [
      axis({ size: 30, splits: () => positions, values: ticksAs(budget), label: `Budget, a ${period}`, labelFont: AXIS_FONT, labelSize: 16 }),
      valueAxis({ values: ticksAs(wholePercent) }),
    ],
  };
  const lines = [precision("volmon", "value"), precision("z_rule", "value"), positions.map(() => chance)];
  plotIn("budgets", 240, options, [positions, ...lines, precision("volmon", "low"), precision("volmon", "high")]);
}

function plotLead() {
  const baselines = Object.keys(report.pit).slice(1);
  const options = {
    cursor: { y: false },
    padding: [10, 38, 0, 0],
    series: [
      { label: "Time", value: orBlank((time) => stamp(time, true)) },
      ...baselines.map((name, at) => line(`Over ${name}`, `series-${((at + 1) % 6) + 1}`, (lead) => short(lead, 4))),
    ],
    axes: [timeAxis(report.undated), valueAxis()],
  };
  const time = report.lead.time.map(position);
  const chart = plotIn("lead", 240, options, [time, ...report.lead.leads]);
  followTouch(chart, (min, max) => chart.setScale("x", { min, max }));
}

function plotCalibration() {
  const models = Object.entries(report.pit);
  const bins = models[0][1].length;
  const centres = models[0][1].map((_, bin) => (bin + 0.5) / bins);
  const twoPlaces = (value) => value.toFixed(2);
  const bars = { paths: uPlot.paths.bars({ size: [0.85] }), fill: painted("band"), width: 1 };
  const options = {
    cursor: still,
    scales: { x: { time: false, range: [0, 1] }, y: { range: (_, __, most) => [0, 1.1 * most] } },
    series: [
      { label: "Quantile", value: orBlank(wholePercent) },
      ...models.map(([name], at) => line(name, `series-${(at % 6) + 1}`, twoPlaces, at ? {} : bars)),
      line("", "muted", twoPlaces, { ...reference, class: "edge" }),
    ],
    axes: [axis({ size: 30, values: ticksAs(wholePercent) }), valueAxis()],
  };
  const heights = models.map(([, shares]) => shares.map((share) => share * bins));
  plotIn("pit", 240, options, [centres, ...heights, centres.map(() => 1)]);
}

if (byId("budgets")) plotBudgets();
if (byId("lead")) plotLead();
if (byId("pit")) plotCalibration();
