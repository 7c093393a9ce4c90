// uPlot listens to the mouse alone. A finger reads values by a tap, and zooms by a sideways drag.

const SHORTEST_DRAG = 12; // pixels

// `zoom` is given the two ends of the drag, as values of the x axis.
function followTouch(chart, zoom) {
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
