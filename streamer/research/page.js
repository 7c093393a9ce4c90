// What the reports' scripts share. They are joined into one module, after plots.js and this.

const byId = (id) => document.getElementById(id);
const embedded = (id) => JSON.parse(byId(id).textContent);
const report = embedded("data");
const short = (value, digits = 6) => value.toLocaleString("en", { maximumSignificantDigits: digits });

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

function plotIn(id, height, options, data) {
  return plot(byId(id), { ...options, height, scales: { x: { time: !report.undated }, ...options.scales } }, data);
}
