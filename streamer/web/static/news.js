// Telling the reader of an alert that has just fired: a line at the top and, if they ask for it, a notification.

import { linkTo } from "./address.js";
import { byId, setText } from "./dom.js";
import { chartedSymbol, disturbs } from "./alerts.js";

const KEY = "volmon.notify";
const MOST_NOTIFICATIONS = 3; // for one message, or a market's crash would bury the screen
const SHOWN_MS = 120000;

const button = byId("notify");
let known = null;
let hiding;

export const notifies = () => globalThis.Notification?.permission === "granted" && localStorage.getItem(KEY) === "on";

const keyOf = ({ id, status, time }) => `${id} ${status} ${time}`;

/** Those of the daemon's latest notices that disturb, are not silenced, and that this page has not seen, the newest first. */
export function newNotices(latest) {
  const fresh = known
    ? latest.filter((notice) => disturbs(notice) && !notice.silenced && !known.has(keyOf(notice)))
    : [];
  known = new Set(latest.map(keyOf));
  return fresh;
}

export function announce(notices, shown) {
  const elsewhere = notices.find((notice) => chartedSymbol(notice) && chartedSymbol(notice) !== shown);
  if (notices.length) byId("news").hidden = true;
  if (elsewhere) {
    Object.assign(byId("news"), { href: linkTo(chartedSymbol(elsewhere)), hidden: false });
    byId("news").dataset.state = elsewhere.severity;
    setText(byId("news"), `New: ${elsewhere.message}`);
    clearTimeout(hiding);
    hiding = setTimeout(() => (byId("news").hidden = true), SHOWN_MS);
  }
  for (const notice of notifies() ? notices.slice(0, MOST_NOTIFICATIONS) : []) notify(notice);
}

function notify(notice) {
  try {
    new Notification(`volmon: ${notice.driver ?? notice.symbol}`, { body: notice.message, tag: notice.id }).onclick = () => {
      focus();
      if (chartedSymbol(notice)) location.hash = linkTo(chartedSymbol(notice));
    };
  } catch {
    button.hidden = true; // a phone's browser grants the permission, but shows none from a page
  }
}

button.hidden = !globalThis.Notification || !isSecureContext;
button.setAttribute("aria-pressed", notifies());
button.addEventListener("click", async () => {
  const wanted = !notifies() && (await Notification.requestPermission()) === "granted";
  localStorage.setItem(KEY, wanted ? "on" : "off");
  button.setAttribute("aria-pressed", notifies());
  if (Notification.permission === "denied") setText(button, "Blocked by the browser");
});
addEventListener("hashchange", () => (byId("news").hidden = true));
