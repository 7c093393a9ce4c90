"""These functions write the report's tiles and tables about storms, as text."""

from streamer.common.wording import formatted
from streamer.research.backtest.forecasts import OURS
from streamer.research.backtest.report.tables import MOST_SYMBOLS, Cell, Table, figure_cell
from streamer.research.backtest.storms.verdict import RULE_NAMES
from streamer.research.backtest.tally import Tally
from streamer.research.wording import formatter, percent, rate
from streamer.schema.scores import HourForecasts, StormScore, StormScores

_MEASURES = (  # the field, its name and meaning, and the sign of a good difference
    ("caught", "Caught", "storms with a notice", 1),
    ("worst", "Worst", "of the largest fifth", 1),
    ("to_come", "To come", "at the first notice", 1),
    ("followed", "Followed", "by a wild hour", 1),
    ("trivial", "Trivial", "calm before and after", -1),
    ("score", "Storm score", "caught and followed together", 1),
)
_BRIEF = ("A day", "Caught", "To come", "Followed", "Trivial")


def tiles(storms: StormScores) -> list[tuple[str, str, str]]:
    def tile(name: str, field: str) -> tuple[str, str, str]:
        rules = (f"{RULE_NAMES[rule]} {percent(getattr(own, field).value)}" for rule, own in storms.rules.items())
        return name, percent(getattr(storms.volmon, field).value), ", ".join(rules)

    tally = Tally.of(storms.notices)
    per_day = storms.volmon.per_day
    note = f"{percent(storms.critical)} critical"
    if tally.sent < tally.by_member:
        per_day, note = per_day * tally.sent / tally.by_member, f"{note}; {rate(per_day)} if counted for each member"
    often = f"Notices a day{' for each symbol' * (len(storms.symbols) > 1)}", rate(per_day), note
    return [tile("Storms caught", "caught"), tile("Followed", "followed"), tile("Trivial", "trivial"), often]


def comparison(storms: StormScores) -> Table:
    sides = (storms.volmon, *storms.rules.values())
    rows: list[list[Cell | str]] = [["Notices a day", *(rate(side.per_day) for side in sides), "", ""]]
    for field, name, meaning, better in _MEASURES:
        gains = [figure_cell(getattr(gain, field), formatter("+.0%"), better) for gain in storms.gain_over.values()]
        rows.append([Cell(name, meaning), *(figure_cell(getattr(side, field), percent) for side in sides), *gains])
    names = [RULE_NAMES[name] for name in storms.rules]
    return Table(("", "volmon", *names, *(f"Over the {name}" for name in names)), rows)


def budgets(storms: StormScores) -> Table:
    as_run = storms.budgets[len(storms.budgets) // 2]
    rows = [[Cell(f"{rate(b.budget)} a day", "as run" * (b is as_run)), *_brief(b.volmon)] for b in storms.budgets]
    return Table(("Budget", *_BRIEF), rows)  # type: ignore[arg-type]


def symbols(storms: StormScores) -> Table:
    busiest = sorted(storms.symbols, key=lambda name: -storms.symbols[name].notices)[:MOST_SYMBOLS]
    rows = [[name, f"{storms.symbols[name].storms:,}", *_brief(storms.symbols[name])] for name in sorted(busiest)]
    return Table(("Symbol", "Storms", *_BRIEF), rows)


def next_hour(forecasts: HourForecasts) -> Table:
    names = {OURS: "volmon", "har": "Log-HAR", "last_hour": "Last hour"}
    gains = [figure_cell(gain, formatter("+.3f"), 1) for gain in forecasts.gain_over.values()]
    rows: list[list[Cell | str]] = [
        [Cell("QLIKE", "lower is better"), *(formatted(loss, ".3f") for loss in forecasts.qlike.values())],
        [Cell("volmon's gain", tone="minor"), "", *gains],
    ]
    return Table(("", *(names[name] for name in forecasts.qlike)), rows)


def _brief(score: StormScore) -> list[str]:
    shares = (score.caught, score.to_come, score.followed, score.trivial)
    return [rate(score.per_day), *(percent(figure.value) for figure in shares)]
