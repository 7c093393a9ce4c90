// What is drawn on the charts besides their series.

import { disturbs } from "./alerts.js";
import { colour } from "./plots.js";

const across = (plot, place) => plot.valToPos(place, "x", true);

const gravestLast = (a, b) => (a.severity === "critical") - (b.severity === "critical");

/** Shade the bars during which an alert was open, and rule a line at each notice that disturbed someone. */
export function drawAlerts(plot, { firing, notices }, withFlags) {
  const { ctx: canvas, bbox } = plot;
  canvas.save();
  canvas.fillStyle = colour("shade");
  for (const [first, last] of runs(firing)) {
    canvas.fillRect(across(plot, first), bbox.top, across(plot, last) - across(plot, first), bbox.height);
  }
  for (const notice of notices.filter((each) => disturbs(each) && each.kind !== "risk").sort(gravestLast)) {
    const x = Math.round(across(plot, notice.place));
    canvas.fillStyle = colour(notice.kind === "volatility" ? notice.severity : "muted");
    canvas.globalAlpha = 0.55;
    canvas.fillRect(x, bbox.top, uPlot.pxRatio, bbox.height);
    canvas.globalAlpha = 1;
    if (withFlags) drawFlag(canvas, x + uPlot.pxRatio / 2, bbox.top);
  }
  canvas.restore();
}

export function drawThreshold(plot) {
  const { ctx: canvas, bbox } = plot;
  canvas.save();
  canvas.fillStyle = colour("critical");
  canvas.fillRect(bbox.left, Math.round(plot.valToPos(1, "y", true)), bbox.width, uPlot.pxRatio);
  canvas.restore();
}

export function drawRule(plot, place) {
  if (place < 0) return;
  const { ctx: canvas, bbox } = plot;
  canvas.save();
  canvas.fillStyle = colour("text");
  canvas.fillRect(Math.round(across(plot, place)), bbox.top, uPlot.pxRatio, bbox.height);
  canvas.restore();
}

function drawFlag(canvas, x, top) {
  const size = 5 * uPlot.pxRatio;
  canvas.beginPath();
  canvas.moveTo(x - size, top - size);
  canvas.lineTo(x + size, top - size);
  canvas.lineTo(x, top + size);
  canvas.fill();
}

/** The first and last place of each run of true values. */
function* runs(flags) {
  for (let first = flags.indexOf(true); first >= 0;) {
    const end = flags.indexOf(false, first);
    yield [first, end < 0 ? flags.length - 1 : end];
    first = end < 0 ? -1 : flags.indexOf(true, end);
  }
}
