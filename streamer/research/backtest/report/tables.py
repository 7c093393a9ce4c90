"""These functions write the report's tables of alerts and forecasts as text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamer.common.wording import formatted
from streamer.research.backtest.forecasts import OURS
from streamer.research.backtest.verdict import NAMES
from streamer.research.statistics import LARGEST_GAIN, SIGNIFICANCE, share
from streamer.research.wording import formatter, moment, p_value, percent, rate, span
from streamer.schema.scores import AlertScore, AlertScores, Figure, Gain, Scores, SymbolScores

MOST_SYMBOLS = 200

_TONES = {1: "good", 0: "", -1: "bad"}


@dataclass(frozen=True)
class Cell:
    """This is one cell of a table. `tone` is its CSS class."""

    text: str
    note: str = ""  # in small type below
    tone: str = ""


@dataclass(frozen=True)
class Table:
    """A table of the report has headings, and rows whose cells are plain text or a `Cell`."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]


def figure_cell(figure: Figure, show: Callable[[float], str], better: int = 0) -> Cell:
    """`better` is the sign of a good difference. Only one whose interval leaves out zero gets a colour."""
    note = span(figure, show)
    if isinstance(figure, Gain) and isinstance(figure.capped, Figure):
        note += f"\nwith no gain over {LARGEST_GAIN:g}:\n{span(figure.capped, show)}"
    elif isinstance(figure, Gain) and note:
        note += f"\np {p_value(figure.p_value)}"
    return Cell(show(figure.value), note, _TONES[better * figure.sign])


def comparison_table(alerts: AlertScores) -> Table:
    sides = (alerts.volmon, alerts.z_rule)
    points = formatter("+.1%")
    rows: list[list[Cell | str]] = [["Alerts scored", *(f"{side.scored:,}" for side in sides), ""]]
    for name, meaning, show, show_gap, better in (
        ("Precision", "alerts that were right", percent, points, 1),
        ("Recall", "episodes caught", percent, points, 1),
        ("F1", "the two together", formatter(".2f"), formatter("+.3f"), 1),
        ("Delay", "bars from the onset", formatter(".1f"), formatter("+.1f"), -1),
    ):
        figures = [figure_cell(getattr(side, name.lower()), show) for side in sides]
        gap = figure_cell(getattr(alerts.difference, name.lower()), show_gap, better)
        rows.append([Cell(name, meaning), *figures, gap])
    return Table(("", "volmon", "z-score rule", "Difference"), rows)


def confusion_table(alerts: AlertScores) -> Table:
    def row(name: str, meaning: str, spec: str) -> list[Cell | str]:
        field = name.lower().replace(" ", "_")
        return [Cell(name, meaning), *(formatted(getattr(side.confusion, field), spec) for side in sides)]

    sides: tuple[AlertScore, ...] = (alerts.volmon, alerts.z_rule)
    counts = {
        "True positives": "episodes caught",
        "False negatives": "episodes missed",
        "False positives": "calm stretches with a wrong alert",
        "True negatives": "other calm stretches",
    }
    rows = [row(name, meaning, ",") for name, meaning in counts.items()]
    rows.append(row("Positive predictive value", "by stretch; precision is by alert", ".1%"))
    rows += [row(name, "", ".1%") for name in ("Negative predictive value", "Sensitivity", "Specificity", "Accuracy")]
    return Table(("", "volmon", "z-score rule"), rows)


def budget_table(scores: Scores) -> Table:
    rows: list[list[Cell | str]] = [
        [
            Cell(f"{rate(each.budget)} a {scores.alerts.period}", "as run" * (each.budget == scores.alerts.budget)),
            rate(each.volmon.rate),
            figure_cell(each.volmon.precision, percent),
            figure_cell(each.volmon.recall, percent),
            figure_cell(each.difference.f1, formatter("+.3f"), 1),
        ]
        for each in scores.budgets
    ]
    used = "Used, by member" if "groups" in scores.settings else "Used"
    return Table(("Budget", used, "Precision", "Recall", "F1 over the rule"), rows)


def model_table(scores: Scores) -> Table:
    models, gains = scores.forecasts.models, scores.forecasts.gain_over
    measures = [("log_score", "Log score", "higher", ".3f"), ("qlike", "QLIKE", "lower", ".3f")]
    if models[OURS].variance_error >= 0:
        measures.append(("variance_error", "Error of the variance", "lower", ".1%"))
    rows: list[list[Cell | str]] = []
    for field, name, better, spec in measures:
        rows.append([Cell(name, f"{better} is better"), *(formatted(getattr(m, field), spec) for m in models.values())])
        gaps = [figure_cell(getattr(each, field), formatter(f"+{spec}"), 1) for each in gains.values()]
        rows.append([Cell("volmon's gain", tone="minor"), "", *gaps])
    return Table(("", *(NAMES.get(name, name) for name in models)), rows)


def calibration_table(scores: Scores) -> Table:
    models = scores.forecasts.models
    breaches = (figure_cell(model.breach_rate, formatter(".2%")) for model in models.values())
    distances = (formatted(model.pit_distance, ".3f") for model in models.values())
    rows: list[list[Cell | str]] = [
        [Cell("Breaches", "of the 99% value at risk"), *breaches],
        [Cell("Kupiec", "is the rate right?"), *(_test_cell(scores, name, "kupiec") for name in models)],
        [Cell("Christoffersen", "do they bunch?"), *(_test_cell(scores, n, "christoffersen") for n in models)],
        [Cell("Distance from flat", "Kolmogorov-Smirnov"), *distances],
    ]
    return Table(("", *(NAMES.get(name, name) for name in models)), rows)


def symbol_table(scores: Scores) -> Table:
    busiest = sorted(scores.symbols.items(), key=lambda item: -item[1].volmon.notices)[:MOST_SYMBOLS]
    headings = ("Symbol", "Bars", "Alerts", "Right", "Caught", "Breaches", "Kupiec p", "Christoffersen p")
    return Table(headings, [_symbol_row(*item, scores.undated) for item in sorted(busiest, key=lambda item: item[0])])


def _symbol_row(name: str, symbol: SymbolScores, undated: bool) -> list[Cell | str]:
    ours, rule, forecast = symbol.volmon, symbol.z_rule, symbol.forecasts[OURS]
    return [
        Cell(name, f"{moment(symbol.first[:10], undated)} to {moment(symbol.last[:10], undated)}"),
        Cell(f"{symbol.bars:,}", f"warm-up: {symbol.warm_up:,}"),
        f"{ours.notices:,}",
        Cell(f"{ours.right:,} of {ours.scored:,}", f"rule: {rule.right:,} of {rule.scored:,}"),
        Cell(f"{ours.caught:,} of {symbol.episodes:,}", f"rule: {rule.caught:,}"),
        formatted(share(forecast.breaches, symbol.forecast_bars), ".2%"),
        *(Cell(p_value(p), tone="bad" * (p < SIGNIFICANCE)) for p in (forecast.kupiec, forecast.christoffersen)),
    ]


def _test_cell(scores: Scores, model: str, test: str) -> Cell:
    p_values = [p for symbol in scores.symbols.values() if (p := getattr(symbol.forecasts[model], test)) >= 0]
    failed = sum(p < SIGNIFICANCE for p in p_values)
    if len(p_values) == 1:
        return Cell("fails" if failed else "passes", f"p {p_value(p_values[0])}", "bad" * failed)
    return Cell(f"{failed:,} of {len(p_values):,}", "symbols failed", "bad" * bool(failed)) if p_values else Cell("-")
