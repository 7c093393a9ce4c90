// Silences, acknowledgements, and the one alert that a link in a message leads to.

import { chosenAlert } from "./address.js";
import { byId, element, headline, setText, update } from "./dom.js";
import * as format from "./format.js";
import { request } from "./requests.js";

const REFRESH_MS = 3000; // someone else on the desk may change them
const TOAST_MS = 8000;
const HOLD_MS = 700; // for so long after a press the list of silences stands still, or a second tap would hit another row

/** `linked` is the alert that the address names, as `{ open, notices }`; null if it is unknown. */
export const desk = { usable: false, silences: [], acknowledged: new Map(), linked: undefined };

let onChange = () => {};
let lastPress = -Infinity;
let toastTimer;
let isUnreachable = false; // the toast says that the monitor does not answer

function toast(text, state) {
  setText(byId("toast"), text);
  byId("toast").dataset.state = state;
  byId("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

async function refresh() {
  const id = chosenAlert();
  try {
    const [silences, acknowledged, history] = await Promise.all([
      request("GET", "silences"),
      request("GET", "acknowledgements"),
      id && request("GET", `history?${new URLSearchParams({ id })}`),
    ]);
    Object.assign(desk, { usable: true, silences });
    desk.acknowledged = new Map(acknowledged.map((each) => [each.id, each]));
    desk.linked = history ? timeline(history.notices.reverse()) : undefined;
    if (isUnreachable) byId("toast").hidden = true;
    isUnreachable = false;
    byId("desk-error").hidden = true;
    setTimeout(() => update(byId("silences"), desk.silences.map(silenceItem)), lastPress + HOLD_MS - performance.now());
  } catch (error) {
    // The banner already tells of a monitor that does not answer.
    setText(byId("desk-error"), error.message);
    byId("desk-error").hidden = error.status !== 403;
  }
  onChange();
}

function timeline(notices) {
  if (!notices.length) return null;
  return { open: ["firing", "escalated"].includes(notices.at(-1).status), notices, followed: notices[0].followed };
}

async function attempt(change) {
  try {
    isUnreachable = false;
    byId("toast").hidden = true;
    await change();
  } catch (error) {
    toast(`${error.status ? "That was not done" : "That may not have been done"}. ${error.message}`, "critical");
    isUnreachable = !error.status;
    if (isUnreachable) return;
  }
  await refresh();
}

/** What has already gone needs no ending. */
async function end(route, id) {
  await request("DELETE", `${route}/${encodeURIComponent(id)}`).catch((error) => {
    if (error.status !== 404) throw error;
  });
}

async function silence(patterns, terms) {
  const made = [];
  for (const symbol of patterns) made.push(await request("POST", "silences", { ...terms, symbol }));
  const warnings = made.flatMap((each) => each.warning ?? []);
  const done = `Silenced ${patterns.join(", ")} until ${format.time(made[0].ends)}.`;
  toast(warnings.join(" ") || done, warnings.length ? "warning" : "calm");
}

const button = (action, value, text) =>
  element("button", { type: "button", "data-key": action, "data-action": action, value }, text);

/** A pattern that matches only this name. */
const literally = (name) => name.replace(/[*?[]/g, "[$&]");

const completions = (search) => request("GET", `names?${new URLSearchParams({ search })}`);

/** The name as the daemon spells it, if just one differs from it only by case. */
async function watchedName(typed) {
  const alike = (await completions(typed)).filter((name) => name.toLowerCase() === typed.toLowerCase());
  return alike.includes(typed) ? typed : alike.length === 1 ? alike[0] : null;
}

/** Commas part several patterns, unless the whole is a name. */
async function patternsIn(text) {
  const whole = await watchedName(text.trim());
  if (whole) return [literally(whole)];
  const parts = text
    .split(/[,;]/)
    .map((part) => part.trim())
    .filter(Boolean);
  return Promise.all((parts.length ? parts : [""]).map(async (part) => (await watchedName(part)) ?? part));
}

async function suggest({ target }) {
  const text = target.value;
  const [, before, last] = text.match(/^(.*[,;]\s*)?(.*)$/);
  const names = await completions(last.trim()).catch(() => []);
  if (target.value === text)
    update(
      byId("names"),
      names.map((name) => element("option", { value: (before ?? "") + name })),
    );
}

const ACTIONS = {
  acknowledge: (id) => request("POST", "acknowledgements", { id }),
  unacknowledge: (id) => end("acknowledgements", id),
  silence: (symbol) => silence([literally(symbol)], { for: "2h" }),
  unsilence: (id) => end("silences", id),
};

/** The name that silences an alert, as `Silences.cover` has it. An event that is named after one of its members has none. */
function silencingName({ symbol, driver, members }) {
  if (!driver) return symbol;
  return members.length > 1 && members.includes(driver) ? null : driver;
}

export function alertControls(notice, isSilenced) {
  const { id, driver } = notice;
  const seen = desk.acknowledged.get(id);
  const name = silencingName(notice);
  const own = name && desk.silences.findLast((each) => each.symbol === literally(name));
  const silenced = own ? `Silenced until ${format.time(own.ends)}` : isSilenced && "Silenced";
  const offer = name ? button("silence", name, `Silence ${driver ? `${name} ` : ""}for 2 hours`) : "";
  return element(
    "p.controls",
    {},
    seen ? button("unacknowledge", id, "Acknowledged ✓") : button("acknowledge", id, "Acknowledge"),
    silenced ? element("span.quiet", {}, silenced) : offer,
    element("small", {}, seen?.comment ?? ""),
  );
}

const silenceItem = ({ id, symbol, ends, comment, warning }) =>
  element(
    "li",
    { "data-key": id },
    headline(
      element("b", {}, symbol),
      element("small", {}, `until ${format.time(ends)}`),
      button("unsilence", id, "End"),
    ),
    element("p", {}, comment),
    element("p.rising", {}, warning ?? ""),
  );

export function startDesk(changed) {
  onChange = changed;
  document.addEventListener("click", ({ target, detail: clicks }) => {
    const action = ACTIONS[target.dataset.action];
    if (!action || clicks > 1) return;
    lastPress = performance.now();
    attempt(() => action(target.value));
  });
  const form = byId("new-silence");
  form.elements.symbol.addEventListener("input", suggest);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const { symbol, ...terms } = Object.fromEntries(new FormData(form));
    attempt(async () => {
      await silence(await patternsIn(symbol), terms);
      if (form.elements.symbol.value === symbol) form.elements.symbol.value = "";
    });
  });
  addEventListener("hashchange", refresh);
  setInterval(() => document.hidden || refresh(), REFRESH_MS);
  refresh();
}
