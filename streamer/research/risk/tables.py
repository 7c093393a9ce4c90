"""A risk summary as sentences and tables, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import NamedTuple

from streamer.common.wording import counted, formatted, listed, money, printable, table_lines
from streamer.research.risk.scoring import OURS
from streamer.research.statistics import SIGNIFICANCE
from streamer.schema.risk import BookScores, HorizonRisk, RiskSummary

_NAMES = {OURS: "volmon", "historical_simulation": "historical simulation", "riskmetrics": "RiskMetrics"}
_MOST_POSITIONS = 15  # in the terminal


class Table(NamedTuple):
    """A titled table whose first row holds the headings."""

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


def warnings(summary: RiskSummary) -> Iterator[str]:
    if summary.unpriced:
        yield f"Left out, for want of a price or a forecast: {', '.join(summary.unpriced)}."
    if summary.stale:
        yield f"Held at an old price: {listed(summary.stale)}."


def verdict(scores: BookScores) -> str:
    if not scores.bars:
        return "The tapes are too short for a back-test."
    ours, others = scores.models[OURS], {name: each for name, each in scores.models.items() if name != OURS}
    text = f"The {level(scores.confidence)} value at risk was passed {counted(ours.breaches, 'time')} in"
    text += f" {counted(scores.bars, 'bar')} ({ours.breach_rate:.2%}), where {scores.expected_breaches:.1f} were due"
    text += ", which chance does not explain." if ours.kupiec < SIGNIFICANCE else "."
    better = [_NAMES[name] for name, other in others.items() if other.quantile_loss <= ours.quantile_loss]
    return f"{text} By quantile loss, {f'{listed(better)} did better' if better else 'it beat both baselines'}."


def tables(summary: RiskSummary, most_positions: int | None = None) -> Iterator[Table]:
    def amount(figure: float) -> str:
        return money(figure, None)

    at = level(summary.confidence)
    spans = [HorizonRisk(f"next {summary.bar or 'price'}", summary.value_at_risk, summary.expected_shortfall)]
    spans += [each for each in summary.horizons if each.horizon != summary.bar]
    rows = [[each.horizon, amount(each.value_at_risk), amount(each.expected_shortfall)] for each in spans]
    yearly = amount(summary.volatility)
    note = f"Net value {amount(summary.value)}, gross {amount(summary.gross)}, volatility {yearly} a year."
    note += f" The limit is {amount(summary.var_limit)}." if summary.var_limit else ""
    yield Table(f"Risk at {summary.time}", [["over", f"{at} value at risk", "expected shortfall"], *rows], note)
    shown = summary.positions[:most_positions]
    rows = [[each.symbol, amount(each.value), f"{each.share:.1%}", amount(each.value_at_risk)] for each in shown]
    if rest := summary.positions[len(shown) :]:
        value, share = sum(each.value for each in rest), sum(each.share for each in rest)
        rows.append([f"{len(rest):,} more", amount(value), f"{share:.1%}", amount(share * summary.value_at_risk)])
    yield Table("Where it comes from", [["position", "value", "share", "of the value at risk"], *rows])
    rows = [[day.time, amount(day.pnl), day.largest_loser, amount(day.its_pnl)] for day in summary.worst_days]
    yield Table("The worst past bars for today's positions", [["time", "profit", "most from", "its profit"], *rows])
    if summary.backtest.bars:
        yield _backtest_table(summary.backtest)


def _backtest_table(scores: BookScores) -> Table:
    models = scores.models.values()
    rows = [
        ["", *(_NAMES[name] for name in scores.models)],
        ["breaches", *(f"{each.breaches:,} ({each.breach_rate:.2%})" for each in models)],
        ["Kupiec: the right number (p)", *(formatted(each.kupiec, ".3f") for each in models)],
        ["Christoffersen: not bunched (p)", *(formatted(each.christoffersen, ".3f") for each in models)],
        ["Basel light, last 250 bars", *(f"{each.traffic_light} ({each.recent_breaches})" for each in models)],
        ["loss / expected shortfall", *(formatted(each.shortfall_ratio, ".2f") for each in models)],
        ["McNeil-Frey: no larger (p)", *(formatted(each.shortfall_test, ".3f") for each in models)],
        [
            "quantile loss",
            *(
                f"{each.quantile_loss:,.4g}" if each.quantile_loss < 1000 else f"{each.quantile_loss:,.0f}"
                for each in models
            ),
        ],
    ]
    return Table("Back-test", rows, f"{verdict(scores)} A p-value under 0.05 fails its test.")


def summary_lines(summary: RiskSummary) -> Iterator[str]:
    yield from map(printable, (headline(summary), *warnings(summary)))
    for table in tables(summary, _MOST_POSITIONS):
        yield from ("", table.title, *table_lines(table.rows), *filter(None, [table.note]))
    if not summary.backtest.bars:
        yield f"\n{verdict(summary.backtest)}"
