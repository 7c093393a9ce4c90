"""This module puts the scores in plain words, for the terminal and the top of the report."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamer.common.wording import counted, listed, printable, table_lines
from streamer.market import turbulence
from streamer.research.backtest import truth
from streamer.research.backtest.alert_scorer import FEWEST_BARS, FEWEST_CASES, PAUSE
from streamer.research.backtest.forecasts import BASELINES, BREACH_RATE, OURS
from streamer.research.backtest.storms import verdict as storm_words
from streamer.research.backtest.tally import Tally
from streamer.research.risk.tables import verdict as book_verdict
from streamer.research.statistics import LARGEST_GAIN, SIGNIFICANCE
from streamer.research.wording import (
    COMPARED,
    FEWEST_FORECASTS,
    formatter,
    moment,
    p_value,
    percent,
    rate,
    two_places,
    with_span,
)
from streamer.schema.scores import AlertScores, EventOutcome, Figure, Gain, Scores, Storm, StormScores

NAMES = {OURS: "volmon", "ewma": "EWMA", "garch": "GARCH"}
RIGHT_MEANS = {
    "turbulence": "followed by turbulence",
    "variance": "followed by a rise in true volatility",
    "events": "near a listed event",
}
EPISODE_IS = {"turbulence": "turbulent episode", "variance": "true rise", "events": "listed event"}
_WIDTH = 110
_LISTED_STORMS = 10


@dataclass(frozen=True)
class Verdict:
    """A verdict is a headline and a few conclusions, in words."""

    headline: str
    conclusions: list[tuple[str, str]]  # a topic, and what was found
    storms: Sequence[Storm] = ()  # largest first

    def lines(self) -> Iterator[str]:
        yield from textwrap.wrap(printable(self.headline), _WIDTH)
        yield ""
        margin = max(len(topic) for topic, _ in self.conclusions) + 2
        for topic, text in self.conclusions:
            indents = {"initial_indent": topic.ljust(margin), "subsequent_indent": " " * margin}
            yield textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
        if shown := self.storms[:_LISTED_STORMS]:
            yield "\nThe largest hours, by their ends, and the last notice of each:"
            rows = table_lines([(storm.symbol, *storm_words.storm_cells(storm)) for storm in shown], "<<")
            for row, storm in zip(rows, shown, strict=True):
                said = f"{storm.said[-1].time[11:16]} {storm.said[-1].message}" if storm.said else "Nothing was said."
                said += " (withdrawn, as a bad print)" * bool(storm.said and storm.said[-1].withdrawn)
                yield f"  {row}  {printable(said)}"


def verdict(scores: Scores) -> Verdict:
    alerts = scores.alerts
    if storms := scores.leading_storms:
        return _storm_verdict(scores, storms)
    if not alerts.bars:
        longest = max(scores.symbols.values(), key=lambda symbol: symbol.bars)
        needs = f"The longest series has {counted(longest.bars, 'bar')}, and none is left to score after the warm-up."
        return Verdict("Too short to tell anything.", [("Bars", f"{needs} A fair test takes {FEWEST_BARS:,} or more.")])
    conclusions = [
        ("How often", _how_often(scores)),
        ("How right", _how_right(scores)),
        ("Missed", _missed(scores)),
        ("Your events", _events(scores)),
        ("Simple rule", _simple_rule(alerts)),
        ("Storms", storm_words.headline(scores.storms) if scores.storms else ""),
        ("Forecasts", _forecasts(scores)),
        ("Value at risk", _value_at_risk(scores)),
        *((f"Book {name}", book_verdict(book)) for name, book in scores.books.items()),
        ("Scored by", f"{definition(alerts)} Brackets hold 95% intervals."),
    ]
    largest = scores.storms.largest if scores.storms else ()
    return Verdict(_headline(alerts), [(topic, text) for topic, text in conclusions if text], largest)


def _storm_verdict(scores: Scores, storms: StormScores) -> Verdict:
    conclusions = [
        *storm_words.conclusions(storms),
        ("Next hour", storm_words.next_hour(storms.next_hour)),
        ("Next bar", _forecasts(scores)),
        ("Value at risk", _value_at_risk(scores)),
        *((f"Book {name}", book_verdict(book)) for name, book in scores.books.items()),
        ("Scored by", f"{storm_words.DEFINITION} Brackets hold 95% intervals." * bool(storms.days)),
    ]
    return Verdict(storm_words.headline(storms), [(topic, text) for topic, text in conclusions if text], storms.largest)


def definition(alerts: AlertScores) -> str:
    if alerts.against == "events":
        return f"Your list: an alert is right, and catches an event, within {truth.NEAR} bars of it."
    known = alerts.against == "variance"
    text = (
        f"An alert is right if the {'true ' * known}volatility of the next {turbulence.AHEAD} bars is at least "
        f"{turbulence.TURBULENT:g} times that of the {turbulence.BEHIND} before. "
        + ("An episode is a run of such bars." if known else f"An episode reaches {truth.WILD:g} times.")
    )
    if alerts.deseasonalised and not known:
        text += " The usual pattern of the day is taken out first, for the z-score rule too, so the open is no event."
    return text


def _headline(alerts: AlertScores) -> str:
    if not alerts.volmon.notices:
        return "It would have raised no alert, so its alerts cannot be judged."
    if not alerts.enough:
        return "Too little happened to tell whether the alerts beat a simple z-score rule."
    return {
        1: "The alerts beat a simple z-score rule that fires as often.",
        0: "The alerts are not clearly better or worse than a simple z-score rule that fires as often.",
        -1: "The alerts did worse than a simple z-score rule that fires as often.",
    }[alerts.difference.f1.sign]


def _how_often(scores: Scores) -> str:
    alerts = scores.alerts
    symbols = len(scores.symbols)
    text = f"{counted(alerts.sent, 'alert')} in {counted(alerts.bars, 'bar')}"
    text += f" of {symbols:,} symbols" if symbols > 1 else ""
    text += f": {rate(sent_rate(alerts))} a {alerts.period}{' for each symbol' * (symbols > 1)}"
    text += f", against a budget of {rate(alerts.budget)}."
    if alerts.withdrawn:
        text += f" Bad prints caused {alerts.withdrawn:,} of them, withdrawn on the next price."
    tally = Tally.of(scores.outcomes)
    return text + tally.shared() + tally.left_out(f"{turbulence.AHEAD} bars")


def sent_rate(alerts: AlertScores) -> float:
    """Return the rate of the alerts that a person gets, so that a market-wide one counts once."""
    ours = alerts.volmon
    return ours.rate * alerts.sent / ours.notices if alerts.sent < ours.notices else ours.rate


def _how_right(scores: Scores) -> str:
    alerts = scores.alerts
    ours = scores.alerts.volmon
    if not ours.scored:
        return ""
    text = f"{ours.right:,} of {ours.scored:,} {'was' if ours.right == 1 else 'were'} {RIGHT_MEANS[alerts.against]}: "
    text += f"{with_span(ours.precision, percent)}, where chance gives {percent(alerts.chance)}."
    if repeats := Tally.of(scores.outcomes).repeats:
        text += f" Not scored: {counted(repeats, 'repeat')} within {PAUSE} bars."
    return text


def _missed(scores: Scores) -> str:
    alerts = scores.alerts
    ours = scores.alerts.volmon
    noun = EPISODE_IS[alerts.against]
    if not ours.episodes:
        return f"There was no {noun} to catch."
    text = f"{ours.episodes - ours.caught:,} of {counted(ours.episodes, noun)}"
    if already := sum(miss.already_firing for miss in scores.misses):
        text += f", {already:,} of them while an earlier alert was open"
    text += f". It caught {with_span(ours.recall, percent)}"
    if math.isfinite(delay := ours.delay.value):
        text += f", on average {abs(delay):.1f} bars {'before' if delay < 0 else 'after'} the onset"
    if any(event.verdict == "caught" and math.isnan(event.delay) for event in scores.events):
        text += ". An event with no time of day has no delay on these bars"
    return f"{text}."


def _events(scores: Scores) -> str:
    def name(event: EventOutcome) -> str:
        symbol = event.symbol if len(scores.symbols) > 1 or event.verdict == "outside" else ""
        return " ".join(filter(None, (symbol, moment(event.time, False), event.label)))

    headings = {
        "caught": "Caught",
        "missed": "Missed",
        "too early": "Before scoring began",
        "outside": "Outside the tapes' times or symbols",
    }
    names = {text: [name(each) for each in scores.events if each.verdict == key] for key, text in headings.items()}
    pairs = (f"line {each.line} with line {each.counted_with}" for each in scores.events if each.counted_with)
    names["On one bar, and so counted as one"] = list(dict.fromkeys(pairs))
    return " ".join(f"{heading}: {listed(own)}." for heading, own in names.items() if own)


def _simple_rule(alerts: AlertScores) -> str:
    rule, ours = alerts.z_rule, alerts.volmon
    if not ours.scored:
        return ""
    text = f"Alerting on any move over {alerts.z_threshold:.1f} times the usual size"
    text += f" gives {counted(rule.scored, 'alert')}"
    text += f" (the nearest it gets to {ours.scored:,})" * (rule.scored != ours.scored)
    text += f", {percent(rule.precision.value)} of them right" * bool(rule.scored)
    if not ours.episodes:
        return f"{text}."
    text += f", and catches {percent(rule.recall.value)}. "
    text += f"F1 is {two_places(ours.f1.value)} for volmon and {two_places(rule.f1.value)} for the rule"
    if alerts.enough:
        return f"{text}, a difference of {with_span(alerts.difference.f1, formatter('+.2f'))}."
    needed = f"{FEWEST_CASES} alerts, {FEWEST_CASES} episodes and a series of {FEWEST_BARS:,} scored bars"
    return f"{text}, but a comparison takes {needed}."


def _forecasts(scores: Scores) -> str:
    forecasts = scores.forecasts
    if forecasts.bars < FEWEST_FORECASTS:
        return f"With {counted(forecasts.bars, 'forecast')}, too few to judge."
    parts = [
        f"{COMPARED[gains.log_score.sign]} {NAMES[name]}, {_gain(gains.log_score)}"
        for name, gains in forecasts.gain_over.items()
        if name in BASELINES
    ]
    text = f"{'; '.join(parts)}, in log score a bar."
    text = text[0].upper() + text[1:]
    if len(own := [symbol.forecasts for symbol in scores.symbols.values() if symbol.forecast_bars]) > 1:
        wins = {name: sum(each[OURS].log_score > each[name].log_score for each in own) for name in BASELINES}
        text += f" Of {len(own):,} symbols, it is ahead of {listed([f'{NAMES[n]} on {w:,}' for n, w in wins.items()])}."
    if math.isfinite(forecasts.models[OURS].variance_error):
        errors = [f"{percent(forecasts.models[name].variance_error)} for {shown}" for name, shown in NAMES.items()]
        text += f" The mean error of the variance is {', '.join(errors)}."
    for name, gains in forecasts.gain_over.items():
        if name not in BASELINES:
            text += f" In QLIKE, on {counted(forecasts.bars, 'bar')}, it is {COMPARED[gains.qlike.sign]} {name},"
            text += f" {_gain(gains.qlike)}; Diebold-Mariano p {p_value(gains.qlike.p_value)}."
    return text


def _gain(gain: Gain) -> str:
    show = formatter("+.3f")
    if not isinstance(gain.capped, Figure):
        return with_span(gain, show)
    return f"{show(gain.value)}, or {with_span(gain.capped, show)} if no bar may add over {LARGEST_GAIN:g} to that lead"


def _value_at_risk(scores: Scores) -> str:
    if scores.forecasts.bars < FEWEST_FORECASTS:
        return ""
    breaches = with_span(scores.forecasts.models[OURS].breach_rate, formatter(".2%"))
    text = f"The {1 - BREACH_RATE:.0%} limit was passed on {breaches} of bars"
    tests = [symbol.forecasts[OURS] for symbol in scores.symbols.values() if symbol.forecast_bars]
    if len(tests) == 1:
        p_values = {"Kupiec": tests[0].kupiec, "Christoffersen": tests[0].christoffersen}
        named = ", ".join(f"{name} {p_value(value)}" for name, value in p_values.items() if value >= 0)
        return f"{text}. P-values: {named}."
    wrong, bunched = (sum(getattr(t, name) < SIGNIFICANCE for t in tests) for name in ("kupiec", "christoffersen"))
    text += f". Of {len(tests):,} symbols, the rate is off for {wrong:,} and breaches bunch for {bunched:,}"
    return f"{text}; each test fails one sound symbol in twenty."
