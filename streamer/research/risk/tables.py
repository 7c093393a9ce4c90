"""This module writes a risk summary as sentences and tables, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.common.wording import counted, formatted, listed, money, printable, table_lines
from streamer.monitor.portfolios.wording import limit_amount, priced_text
from streamer.research.risk.scoring import OURS
from streamer.research.statistics import SIGNIFICANCE
from streamer.research.wording import shown_time
from streamer.schema.records import LimitUse
from streamer.schema.risk import BookScores, HorizonRisk, RiskScore, RiskSummary, WhatIf

_NAMES = {OURS: "volmon", "historical_simulation": "historical simulation", "riskmetrics": "RiskMetrics"}
_MOST_POSITIONS = 15  # in the terminal
_LIGHTS = {"green": "good", "yellow": "wrong", "red": "bad", None: ""}


class Marked(str):
    """The report colours this text by `tone`, which is a CSS class. A terminal shows it as plain text."""

    tone: str

    def __new__(cls, text: str, tone: str) -> "Marked":
        cell = super().__new__(cls, text)
        cell.tone = tone
        return cell


class Table(NamedTuple):
    """A table has a title, and its first row holds the headings."""

    title: str
    rows: list[list[str]]
    note: str = ""


def level(confidence: float) -> str:
    return f"{100 * confidence:.6g}%"


def headline(summary: RiskSummary) -> str:
    span = {"1d": "By the next close", None: "By the next price"}.get(summary.bar, f"In the next {summary.bar}")
    loss, beyond = (money(each, summary.currency) for each in (summary.value_at_risk, summary.expected_shortfall))
    odds = f"one time in {1 / (1 - summary.confidence):,.0f}"
    return f"{span}, {summary.portfolio} loses more than {loss} {odds}, and then {beyond} on average."


def verdict(scores: BookScores) -> str:
    if not scores.bars:
        return "The tapes are too short for a back-test."
    ours = scores.models[OURS]
    others = {name: each for name, each in scores.models.items() if name != OURS}
    text = f"The {level(scores.confidence)} value at risk was passed {counted(ours.breaches, 'time')} in"
    text += f" {counted(scores.bars, 'bar')} ({ours.breach_rate:.2%}), where {scores.expected_breaches:.1f} were due"
    text += ", which chance does not explain." if ours.kupiec < SIGNIFICANCE else "."
    better = [_NAMES[name] for name, other in others.items() if other.quantile_loss <= ours.quantile_loss]
    return f"{text} By quantile loss, {f'{listed(better)} did better' if better else 'it beat both baselines'}."


def tables(summary: RiskSummary, most_positions: int | None = None) -> Iterator[Table]:
    yield _risk_table(summary)
    if summary.limits:
        rows = [[use.measure, *_limit_cells(use)] for use in summary.limits]
        yield Table("Limits", [["on", "now", "limit", "in use"], *rows])
    if summary.what_if:
        yield _what_if_table(summary, summary.what_if)
    if summary.stress:
        rows = [["test", "profit", "most lost on", "no prices for"]]
        rows += ([one.name, _amount(one.pnl), one.largest_loser or "", listed(one.missing)] for one in summary.stress)
        yield Table("Stress tests", _without_empty_end(rows))
    yield _contributors_table(summary, most_positions)
    if summary.options:
        yield _options_table(summary, most_positions)
    rows = [["time", "profit", "most from", "its profit", "no prices for"]]
    for day in summary.worst_days:
        time = shown_time(day.time, summary.undated)
        rows.append([time, _amount(day.pnl), day.largest_loser, _amount(day.its_pnl), listed(day.missing)])
    yield Table("The worst past bars for today's positions", _without_empty_end(rows))
    if summary.backtest.bars:
        yield _backtest_table(summary.backtest)


def _amount(figure: float) -> str:
    return money(figure + 0.0, None)


def _without_empty_end(rows: list[list[str]]) -> list[list[str]]:
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def _risk_table(summary: RiskSummary) -> Table:
    spans = [HorizonRisk(f"next {summary.bar or 'price'}", summary.value_at_risk, summary.expected_shortfall)]
    spans += [each for each in summary.horizons if each.horizon != summary.bar]
    rows = [[each.horizon, _amount(each.value_at_risk), _amount(each.expected_shortfall)] for each in spans]
    note = f"Net value {_amount(summary.value)}, gross {_amount(summary.gross)}, "
    note += f"volatility {_amount(summary.volatility)} a year. "
    note += f"Cash of {_amount(summary.cash)} besides. " * bool(summary.cash)
    note += priced_text(np.nan if summary.priced_share is None else summary.priced_share)
    headings = ["over", f"{level(summary.confidence)} value at risk", "expected shortfall"]
    return Table(f"Risk at {shown_time(summary.time, summary.undated)}", [headings, *rows], note)


def _limit_cells(use: LimitUse) -> list[str]:
    share = formatted(use.figure / use.limit, ".0%")
    figures = (limit_amount(use, amount, None) for amount in (use.figure, use.limit))
    return [*figures, Marked(f"{share}, breached", "bad") if use.breached else share]


def _what_if_table(summary: RiskSummary, what_if: WhatIf) -> Table:
    before, after = what_if.before, what_if.after
    figures = [
        ("net value", before.value, after.value),
        ("gross", before.gross, after.gross),
        (f"{level(summary.confidence)} value at risk", before.value_at_risk, after.value_at_risk),
        ("expected shortfall", before.expected_shortfall, after.expected_shortfall),
        *((old.name, old.pnl, new.pnl) for old, new in zip(before.stress, after.stress, strict=False)),
    ]
    rows = [[name, _amount(old), _amount(new), "+" * (new > old) + _amount(new - old)] for name, old, new in figures]
    for old, new in zip(before.limits, after.limits, strict=True):
        rows.append([f"limit on {old.measure}", _limit_cells(old)[-1], _limit_cells(new)[-1], ""])
    trades = listed([f"{units:+,.10g} {symbol}" for symbol, units in what_if.added.items()])
    return Table(f"What if: {trades}", [["", "before", "after", "change"], *rows])


def _contributors_table(summary: RiskSummary, most: int | None) -> Table:
    shown = summary.positions[:most]
    rows = [[each.symbol, _amount(each.value), f"{each.share:.1%}", _amount(each.value_at_risk)] for each in shown]
    if rest := summary.positions[len(shown) :]:
        value, share = sum(each.value for each in rest), sum(each.share for each in rest)
        rows.append([f"{len(rest):,} more", _amount(value), f"{share:.1%}", _amount(share * summary.value_at_risk)])
    return Table("Where it comes from", [["position", "value", "share", "of the value at risk"], *rows])


def _options_table(summary: RiskSummary, most: int | None) -> Table:
    options = sorted(summary.options, key=lambda each: -abs(each.delta))
    rows = []
    for each in options[:most]:
        greeks = map(_amount, (each.delta, each.gamma, each.vega))
        rows.append([each.symbol, f"{each.implied_volatility:.1%}", each.volatility_source, *greeks])
    if len(options) > 1:
        totals = np.sum([(each.delta, each.gamma, each.vega) for each in options], axis=0)
        rows.append([f"all {len(options):,}", "", "", *map(_amount, totals)])
    note = (
        "Gamma is for a rise of 1%, and vega for one point. Options are priced as European, and the risk is by "
        "filtered historical simulation."
    )
    return Table("Options", [["option", "volatility", "from", "delta", "gamma", "vega"], *rows], note)


def _p_value(value: float) -> str:
    text = formatted(value, ".3f")
    return Marked(text, "bad") if value < SIGNIFICANCE else text


def _backtest_table(scores: BookScores) -> Table:
    columns = [_score_cells(score) for score in scores.models.values()]
    rows = [["", *(_NAMES[name] for name in scores.models)]]
    rows += ([measure, *(column[measure] for column in columns)] for measure in columns[0])
    return Table("Back-test", rows, f"{verdict(scores)} A p-value under 0.05 fails its test.")


def _score_cells(score: RiskScore) -> dict[str, str]:
    light = Marked(f"{score.traffic_light} ({score.recent_breaches})", _LIGHTS[score.traffic_light])
    return {
        "breaches": f"{score.breaches:,} ({score.breach_rate:.2%})",
        "Kupiec: the right number (p)": _p_value(score.kupiec),
        "Christoffersen: not bunched (p)": _p_value(score.christoffersen),
        "Basel light, last 250 bars": light,
        "loss / expected shortfall": formatted(score.shortfall_ratio, ".2f"),
        "McNeil-Frey: no larger (p)": _p_value(score.shortfall_test),
        "quantile loss": format(score.quantile_loss, ",.4g" if score.quantile_loss < 1000 else ",.0f"),
    }


def summary_lines(summary: RiskSummary) -> Iterator[str]:
    yield printable(headline(summary))
    if summary.warnings:
        yield f"See the {counted(len(summary.warnings), 'warning')} at the end before you rely on this."
    for table in tables(summary, _MOST_POSITIONS):
        yield from ("", printable(table.title), *map(str.rstrip, table_lines(table.rows)), *filter(None, [table.note]))
    if not summary.backtest.bars:
        yield f"\n{verdict(summary.backtest)}"
    if summary.warnings:
        yield from ("", "Warnings", *(f"- {printable(warning)}" for warning in summary.warnings))
