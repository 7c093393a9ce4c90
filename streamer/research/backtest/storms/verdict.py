"""This module puts the storm scores in plain words."""

from streamer.common.wording import counted, move_text, multiple
from streamer.market.turbulence import TURBULENT
from streamer.research.backtest.alert_scorer import FEWEST_CASES
from streamer.research.backtest.forecasts import OURS
from streamer.research.backtest.storms.sizes import NORMAL_DAYS
from streamer.research.backtest.storms.truth import DAYS_A_STORM, FEWEST_DAYS, WARM_UP_DAYS
from streamer.research.backtest.tally import Tally
from streamer.research.wording import (
    COMPARED,
    FEWEST_FORECASTS,
    percent,
    rate,
    two_places,
    with_span,
)
from streamer.schema.scores import HourForecasts, Storm, StormScores

RULE_NAMES = {"move_rule": "move rule", "ratio_rule": "ratio rule"}
BASELINE_NAMES = {"har": "a log-HAR", "last_hour": "repeating the last hour"}
TOO_SHORT = (
    f"There is too little to score against storms. That takes {FEWEST_DAYS} days of prices, and a fair test "
    f"{WARM_UP_DAYS + FEWEST_CASES * DAYS_A_STORM}."
)
DEFINITION = (
    f"An hour's size is its volatility over that of the last {NORMAL_DAYS} days, allowing for the time of day, so the "
    f"open is no event. Storms are the largest hours, one for every {DAYS_A_STORM} days. A notice in that hour or the "
    f"one before catches it. A notice is followed if the next hour's size is {TURBULENT:g} or more, and trivial if "
    "neither that nor the last hour's is. A bar of over an hour counts as one hour."
)


def headline(storms: StormScores) -> str:
    ours = storms.volmon
    if not storms.days:
        return "Too short to score the alerts."
    if not ours.storms:
        return "The price never moved, so there was no storm to catch."
    often = f"{rate(ours.per_day)} notice{'s' * (rate(ours.per_day) != '1')} a day"
    caught = sum(bool(storm.said) for storm in storms.largest)
    text = f"It caught {caught:,} of {counted(ours.storms, 'storm')}, with {often}."
    if not storms.enough:
        return f"{text} That is too little to tell whether it beats a simple rule."
    signs = {RULE_NAMES[name]: gain.score.sign for name, gain in storms.gain_over.items()}
    words = {1: "better than", 0: "about as good as", -1: "worse than"}
    if len(set(signs.values())) == 1:
        return f"{text} That is {words[max(signs.values())]} both simple rules."
    return f"{text} That is {', and '.join(f'{words[sign]} the {name}' for name, sign in signs.items())}."


def conclusions(storms: StormScores) -> list[tuple[str, str]]:
    if not storms.days:
        return [("Storms", TOO_SHORT)]
    return [("Storms", _storms(storms)), ("Notices", _notices(storms)), ("Simple rules", _rules(storms))]


def next_hour(forecasts: HourForecasts) -> str:
    if forecasts.forecasts < FEWEST_FORECASTS:
        return ""
    parts = [
        f"{COMPARED[gain.sign]} {BASELINE_NAMES[name]} ({two_places(forecasts.qlike[name])})"
        for name, gain in forecasts.gain_over.items()
    ]
    return f"Its forecast has a QLIKE loss of {two_places(forecasts.qlike[OURS])}: {', and '.join(parts)}."


def storm_cells(storm: Storm) -> tuple[str, str, str]:
    """Return when a storm ended, its largest move, and its size."""
    share = f"{100 * storm.move:+.{1 if abs(storm.move) >= 0.01 else 2}f}%"
    end = storm.end[:16].replace("T", " ")
    return end, move_text(storm.move, True) if storm.absolute else share, f"{multiple(storm.size)}x"


def _storms(storms: StormScores) -> str:
    ours = storms.volmon
    if not ours.storms:
        return ""
    text = f"It caught {with_span(ours.caught, percent)}, and {percent(ours.worst.value)} of the largest fifth. "
    text += f"At the first notice, {percent(ours.to_come.value)} of a storm was still to come, on average."
    if missed := next((storm for storm in storms.largest if not storm.said), None):
        when, move, _ = storm_cells(missed)
        text += f" The largest miss: {missed.symbol}, {move} in the hour to {when}."
    return text


def _notices(storms: StormScores) -> str:
    ours = storms.volmon
    symbols = len(storms.symbols)
    budget = storms.budgets[len(storms.budgets) // 2].budget
    text = f"{ours.notices:,} in {counted(round(storms.days), 'day')}"
    text += f" of {symbols:,} symbols together" * (symbols > 1)
    text += f": {rate(ours.per_day)} a day{' for each' * (symbols > 1)}, against a budget of {rate(budget)}."
    tally = Tally.of(storms.notices)
    text += tally.shared() + tally.left_out("hour")
    if ours.scored:
        text += f" A wild hour followed {with_span(ours.followed, percent)}, and {with_span(ours.trivial, percent)}"
        text += f" were trivial. {percent(storms.critical)} were critical"
        text += f", and a wild hour followed {percent(storms.critical_followed)} of those." if storms.critical else "."
    if fooled := sum(notice.verdict == "withdrawn" for notice in storms.notices):
        text += f" Bad prints caused {fooled:,}."
    return text


def _rules(storms: StormScores) -> str:
    if not (storms.volmon.notices and storms.volmon.storms):
        return ""
    parts = [
        f"The {RULE_NAMES[name]} catches {percent(rule.caught.value)} with {percent(rule.to_come.value)} to come; "
        f"{percent(rule.followed.value)} are followed and {percent(rule.trivial.value)} trivial."
        for name, rule in storms.rules.items()
    ]
    return " ".join([*parts, "Both are set in hindsight to alert as often."])
