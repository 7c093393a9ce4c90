import { chosenSymbol, linkTo } from "./address.js";
import { chartedSymbol, showAlerts } from "./alerts.js";
import { Connection } from "./connection.js";
import { desk, startDesk } from "./desk.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { showHeat } from "./heat.js";
import { announce, newNotices, notifies } from "./news.js";
import { showCounts, showFeeds, showGroups } from "./panels.js";
import { followPortfolios } from "./portfolios.js";
import { showRanking } from "./ranking.js";
import { request } from "./requests.js";
import { awaitSymbol, showNoSymbols, showSymbol } from "./symbol.js";

const PAGE_ROWS = 50;
const MOST_ROWS = 1000;
const DOWN = ["disconnected", "failed", "silent"];

const connection = new Connection({ onMessage, onLost, worksHidden: notifies });
let limit = PAGE_ROWS;
let alertLimit = PAGE_ROWS;
let leader = ""; // the symbol that is shown while the user has chosen none
let lastHeard = null;

const wantedSymbol = () => chosenSymbol() || (desk.linked && chartedSymbol(desk.linked.notices[0]));
const shownSymbol = () => wantedSymbol() || leader;

function ask() {
  document.body.classList.toggle("chosen", Boolean(wantedSymbol()));
  awaitSymbol(shownSymbol());
  connection.ask({
    name: shownSymbol(),
    search: byId("search").value.trim(),
    limit,
    events: 1,
    alerts: chosenSymbol() ? MOST_ROWS : alertLimit,
    alerts_of: chosenSymbol() ?? "",
  });
}

function onMessage({ overview, alerts, alerts_total: total, latest, heat, symbol }) {
  lastHeard = new Date();
  showHealth(overview);
  document.title = overview.counts.alert ? `(${overview.counts.alert}) volmon` : "volmon";
  showCounts(overview.counts);
  showHeat(heat);
  showRanking(overview, symbol?.symbol ?? shownSymbol(), MOST_ROWS);
  showGroups(overview.groups);
  showFeeds(overview.feeds);
  showAlerts({ alerts, total, full: alerts.length >= MOST_ROWS });
  if (symbol !== undefined) showSymbol(shownSymbol(), symbol);
  if (!shownSymbol() && !Object.values(overview.counts).some(Boolean)) showNoSymbols(overview.feeds);
  const fresh = newNotices(latest);
  followLeader(overview.symbols[0], symbol, fresh);
  announce(fresh, byId("symbol").offsetParent ? shownSymbol() : null);
}

/** Turn to another symbol only for a new alert, so that the charts do not jump about with the ranking. */
function followLeader(first, shown, fresh) {
  if (wantedSymbol() || !first) return;
  const news = fresh.filter((notice) => notice.kind === "volatility" && chartedSymbol(notice));
  const gravest = news.find((notice) => notice.severity === "critical") ?? news[0];
  const isStuck = !leader || shown === null || (first.state === "alert" && shown && shown.state !== "alert");
  leader = gravest ? chartedSymbol(gravest) : isStuck ? first.symbol : leader;
  ask();
}

/** "live" says that prices are coming in, not only that the daemon answers. */
function showHealth({ feeds, faults }) {
  const down = feeds.filter((feed) => DOWN.includes(feed.state));
  const has = (state) => feeds.some((feed) => feed.state === state);
  const idle = down.length ? "no data" : has("connecting") || !feeds.length ? "connecting" : "ended";
  const state = has("connected") ? (down.length ? "partly live" : "live") : idle;
  showLink(state, [...down.map((feed) => `The feed ${feed.name} is ${feed.state}.`), ...faults].join(" "));
}

function onLost(cause) {
  const since = lastHeard ? ` These figures are from ${format.time(lastHeard.toISOString())}.` : "";
  if (cause === "refused") showLink("signed out", `The token has changed. Reload the page to sign in.${since}`);
  else if (cause === "silent") showLink("waiting", `The monitor is busy or out of reach.${since}`);
  else showLink("disconnected", `The monitor does not answer. Trying again.${since}`);
  document.body.classList.add("disconnected");
}

function showLink(state, warning) {
  byId("link").dataset.state = state;
  setText(byId("link"), state);
  setText(byId("banner"), warning);
  byId("banner").hidden = !warning;
  document.body.classList.remove("disconnected");
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  ask();
});
byId("search").addEventListener("input", ask);
byId("search").addEventListener("keydown", async ({ key, target }) => {
  const search = target.value.trim();
  if (key !== "Enter" || !search) return;
  // The ranking on the screen may not have caught up with the typing.
  const { symbols } = await request("GET", `overview?${new URLSearchParams({ search, limit: MOST_ROWS })}`).catch(
    () => ({}),
  );
  const found = symbols?.find(({ symbol }) => symbol.toLowerCase() === search.toLowerCase()) ?? symbols?.[0];
  if (found) location.hash = linkTo(found.symbol);
});
byId("more").addEventListener("click", () => {
  limit = Math.min(limit * 2, MOST_ROWS);
  ask();
});
byId("more-alerts").addEventListener("click", () => {
  alertLimit = Math.min(alertLimit * 4, MOST_ROWS);
  ask();
});
followPortfolios();
startDesk(() => {
  showAlerts();
  ask();
});
ask();
