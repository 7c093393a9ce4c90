// Numbers and times as the page writes them. The API's null, for a number that is not known yet, becomes a dash.

function writer(options) {
  const { format } = new Intl.NumberFormat("en-US", options);
  return (value) => (value == null ? "–" : format(value).replace("-", "−"));
}

export const count = writer({});
export const price = writer({ maximumSignificantDigits: 7 });
export const score = writer({
  maximumSignificantDigits: 3,
  maximumFractionDigits: 4,
  roundingPriority: "lessPrecision",
});
export const decimal = writer({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const money = writer({ notation: "compact", maximumSignificantDigits: 4 });
export const share = writer({ style: "percent" });
const onePlace = writer({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
export const multiple = (value) =>
  value == null ? "–" : `${value < 9.95 ? onePlace(value) : count(Math.round(value))}×`;
export const percent = writer({ style: "percent", minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
export const tickPercent = writer({ style: "percent", maximumSignificantDigits: 4 });

const units = writer({ maximumSignificantDigits: 3 });

/** How a symbol's volatilities and moves are written: in its own units if its moves are absolute. */
export const sizeOf = ({ absolute }) => (absolute ? units : percent);

const signedPercent = writer({
  style: "percent",
  minimumFractionDigits: 2,
  maximumFractionDigits: 2,
  signDisplay: "exceptZero",
});
const signedUnits = writer({ maximumSignificantDigits: 3, signDisplay: "exceptZero" });

export const move = ({ move, absolute }) => (absolute ? signedUnits : signedPercent)(move);
export const direction = (move) => (move > 0 ? "up" : move < 0 ? "down" : "flat");

/** Times stay in UTC, as in the alerts and the files. */
export const time = (stamp) => stamp?.replace("T", " ").replace(/(\.\d+)?Z/, " UTC") ?? "";

export function duration(seconds) {
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [length, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}
/** A daily bar that was built from ticks goes under its trading day, and not under the midnight that ends it. */
export const when = (record) => record?.day ?? time(record?.time);
