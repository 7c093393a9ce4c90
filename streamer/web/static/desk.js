// Silences, acknowledgements, and the one alert that a link in a message leads to.

import { chosenAlert } from "./address.js";
import { byId, element, setText, update } from "./dom.js";
import * as format from "./format.js";

const REFRESH_MS = 3000; // someone else on the desk may change them

/** `linked` is the alert that the address names, as `{ open, notices }`; null if it is unknown. */
export const desk = { usable: false, acknowledged: new Map(), linked: undefined };

let onChange = () => {};

async function request(method, route, body) {
  const response = await fetch(new URL(`api/${route}`, location.origin + location.pathname), {
    method,
    headers: { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function refresh() {
  const id = chosenAlert();
  try {
    const [silences, acknowledged, history] = await Promise.all([
      request("GET", "silences"),
      request("GET", "acknowledgements"),
      id && request("GET", `history?${new URLSearchParams({ id })}`),
    ]);
    desk.usable = true;
    desk.acknowledged = new Map(acknowledged.map((each) => [each.id, each]));
    desk.linked = history ? timeline(history.notices.reverse()) : undefined;
    update(byId("silences"), silences.map(silenceItem));
  } catch (error) {
    if (!desk.usable) setText(byId("desk-error"), error.message);
  }
  onChange();
}

const timeline = (notices) =>
  notices.length ? { open: ["firing", "escalated"].includes(notices.at(-1).status), notices } : null;

async function change(method, route, body) {
  try {
    await request(method, route, body);
    setText(byId("desk-error"), "");
  } catch (error) {
    setText(byId("desk-error"), error.message);
    byId("desk-error").scrollIntoView({ block: "nearest" });
  }
  await refresh();
}

const button = (action, value, text) => element("button", { type: "button", "data-action": action, value }, text);

/** A pattern that matches only this name. */
const literally = (name) => name.replace(/[*?[]/g, "[$&]");

const ACTIONS = {
  acknowledge: (id) => change("POST", "acknowledgements", { id }),
  unacknowledge: (id) => change("DELETE", `acknowledgements/${encodeURIComponent(id)}`),
  silence: (symbol) => change("POST", "silences", { symbol: literally(symbol), for: "2h" }),
  unsilence: (id) => change("DELETE", `silences/${encodeURIComponent(id)}`),
};

export function alertControls({ id, symbol }) {
  const seen = desk.acknowledged.get(id);
  return element(
    "p.controls",
    {},
    seen ? button("unacknowledge", id, "Acknowledged ✓") : button("acknowledge", id, "Acknowledge"),
    button("silence", symbol, "Silence for 2 hours"),
    element("small", {}, seen?.comment ?? ""),
  );
}

const silenceItem = (silence) =>
  element(
    "li",
    {},
    element(
      "div.headline",
      {},
      element("b", {}, silence.symbol),
      element("small", {}, `until ${format.time(silence.ends)}`),
      button("unsilence", silence.id, "End"),
    ),
    element("p", {}, silence.comment),
  );

export function startDesk(changed) {
  onChange = changed;
  document.addEventListener("click", ({ target }) => ACTIONS[target.dataset.action]?.(target.value));
  byId("new-silence").addEventListener("submit", (event) => {
    event.preventDefault();
    change("POST", "silences", Object.fromEntries(new FormData(event.target)));
  });
  addEventListener("hashchange", refresh);
  setInterval(() => document.hidden || refresh(), REFRESH_MS);
  refresh();
}
