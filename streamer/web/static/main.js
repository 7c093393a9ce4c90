import { chosenSymbol } from "./address.js";
import { Connection } from "./connection.js";
import { desk, startDesk } from "./desk.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { chartedSymbol, showAlerts, showCounts, showFeeds, showGroups } from "./panels.js";
import { followPortfolios } from "./portfolios.js";
import { showRanking } from "./ranking.js";
import { showSymbol } from "./symbol.js";

const PAGE_ROWS = 50;
const MOST_ROWS = 1000;

const connection = new Connection({ onMessage, onLost });
let limit = PAGE_ROWS;
let leader = ""; // the symbol that is shown while the user has chosen none
let lastHeard = null;
let lastAlerts = [];

const wantedSymbol = () => chosenSymbol() || (desk.linked && chartedSymbol(desk.linked.notices[0]));
const shownSymbol = () => wantedSymbol() || leader;

function ask() {
  document.body.classList.toggle("chosen", Boolean(wantedSymbol()));
  connection.ask({ name: shownSymbol(), search: byId("search").value.trim(), limit });
}

function onMessage({ overview, alerts, symbol }) {
  lastHeard = new Date();
  showLink("live", overview.faults.join(" "));
  document.title = overview.counts.alert ? `(${overview.counts.alert}) volmon` : "volmon";
  showCounts(overview.counts);
  showRanking(overview, shownSymbol(), MOST_ROWS);
  showGroups(overview.groups);
  showFeeds(overview.feeds);
  showAlerts((lastAlerts = alerts));
  if (symbol !== undefined) showSymbol(shownSymbol(), symbol);
  followLeader(overview.symbols, symbol);
}

/** Turn to another symbol only for a new alert, so that the charts do not jump about with the ranking. */
function followLeader([first], shown) {
  if (wantedSymbol() || !first) return;
  const isNews = shown && (shown.state !== "alert" || (first.unusual >= 1 && shown.unusual < 1));
  if (!leader || shown === null || (first.state === "alert" && isNews)) {
    leader = first.symbol;
    ask();
  }
}

function onLost() {
  const since = lastHeard ? ` These figures are from ${format.time(lastHeard.toISOString())}.` : "";
  showLink("disconnected", `The monitor does not answer. Trying again.${since}`);
}

function showLink(state, warning) {
  byId("link").dataset.state = state;
  setText(byId("link"), state);
  setText(byId("banner"), warning);
  byId("banner").hidden = !warning;
  document.body.classList.toggle("disconnected", state === "disconnected");
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  ask();
});
byId("search").addEventListener("input", ask);
byId("more").addEventListener("click", () => {
  limit = Math.min(limit * 2, MOST_ROWS);
  ask();
});
followPortfolios();
startDesk(() => {
  showAlerts(lastAlerts);
  ask();
});
ask();
