"""This module puts the report together from its verdict, tables and charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from streamer.common.wording import counted, listed
from streamer.market.turbulence import AHEAD
from streamer.research.backtest import verdict as words
from streamer.research.backtest.alert_scorer import PAUSE
from streamer.research.backtest.report import charts, storm_tables, tables
from streamer.research.backtest.report.tables import Table
from streamer.research.backtest.scoring import Backtest
from streamer.research.backtest.tally import Tally
from streamer.research.backtest.verdict import Verdict
from streamer.research.backtest.watch_list import conclusion
from streamer.research.pages import write_page
from streamer.research.wording import formatter, moment, percent, rate, span
from streamer.schema.scores import ListScores, Scores

_MOST_ROWS = 20_000  # of each list; scores.json has them all


@dataclass(frozen=True)
class Section:
    """A sweep or a budget adds such a section below the verdict."""

    title: str
    note: str
    table: Table | None = None
    code: str = ""


def write_report(
    path: Path, backtest: Backtest, scores: Scores, verdict: Verdict, sweep: Sequence[Section] = ()
) -> None:
    storms = scores.leading_storms
    outcomes = storms.notices if storms else scores.outcomes
    write_page(
        path,
        "research/backtest/report/report.html",
        kind="Sweep" if sweep else "Back-test",
        subject=listed(list(scores.symbols)) if len(scores.symbols) <= 4 else counted(len(scores.symbols), "symbol"),
        first=moment(min(symbol.first for symbol in scores.symbols.values())[:10], scores.undated),
        last=moment(max(symbol.last for symbol in scores.symbols.values())[:10], scores.undated),
        version=metadata.version("volmon"),
        scores=scores,
        verdict=verdict,
        storms=storms,
        scored=storms.days if storms else scores.alerts.bars,
        tiles=storm_tables.tiles(storms) if storms else _tiles(scores),
        sweep=[*sweep, *map(_events_section, scores.watch_lists)],
        tables=tables,
        storm_tables=storm_tables,
        episode=words.EPISODE_IS[scores.alerts.against],
        tally=Tally.of(outcomes),
        listed=len(outcomes),
        pause=PAUSE,
        ahead=AHEAD,
        most_rows=_MOST_ROWS,
        charts=(drawn := charts.symbol_charts(backtest, storms is not None)),
        data={
            "symbols": [chart["symbol"] for chart in drawn],
            "outcomes": outcomes[-_MOST_ROWS:],
            "misses": [] if storms else scores.misses[-_MOST_ROWS:],
            "events": scores.events[:_MOST_ROWS],
            "undated": scores.undated,
            "absolute": [name for name, symbol in scores.symbols.items() if symbol.absolute],
            "storms": scores.storms.largest[:_MOST_ROWS] if scores.storms else None,
            "byStorms": storms is not None,
            "budgets": scores.budgets,
            "chance": scores.alerts.chance,
            "period": scores.alerts.period,
            "lead": charts.lead(backtest.forecasts),
            "pit": {words.NAMES.get(name, name): model.pit_shares for name, model in scores.forecasts.models.items()},
        },
    )


def _events_section(own: ListScores) -> Section:
    rows = [[each.time, each.status, each.driver, each.message] for each in own.events[-_MOST_ROWS:]]
    repeats = f"{percent(own.volmon.repeats)} came soon after another."
    table = Table(["Time", "Status", "Driver", "Message"], rows)
    return Section(f"Events at {own.budget}", f"{conclusion(own)} {repeats}", table)


def _tiles(scores: Scores) -> list[tuple[str, str, str]]:
    alerts = scores.alerts
    ours, rule, gap = alerts.volmon, alerts.z_rule, alerts.difference.f1
    signed = formatter("+.2f")
    each = " for each symbol" * (len(scores.symbols) > 1)
    by_member = f"; {rate(ours.rate)} if counted for each member" * (alerts.sent < ours.notices)
    rivals = f"rule {percent(rule.precision.value)}, chance {percent(alerts.chance)}"
    return [
        (f"Alerts a {alerts.period}{each}", rate(words.sent_rate(alerts)), f"budget {rate(alerts.budget)}{by_member}"),
        ("Right", percent(ours.precision.value), rivals),
        ("Caught", percent(ours.recall.value), f"rule {percent(rule.recall.value)}"),
        ("F1 over the rule", signed(gap.value), span(gap, signed) or "too few to tell"),
    ]
