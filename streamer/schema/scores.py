"""These are the schemas of `scores.json` and `sweep.json`. An unknown number is NaN here and null there."""

import math
from typing import Any, Literal, TypeAlias

import msgspec

from streamer.schema.formats import SCORES, SWEEP
from streamer.schema.risk import BookScores

Against: TypeAlias = Literal["turbulence", "variance", "events"]


class Figure(msgspec.Struct, frozen=True):
    """A figure is a value and its 95% interval. NaN is what the data cannot give."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @property
    def sign(self) -> Literal[-1, 0, 1]:
        """0 unless the whole interval lies on one side of zero."""
        return 1 if self.low > 0 else -1 if self.high < 0 else 0


class Gain(Figure, frozen=True):
    """A gain is a difference between two forecasters, with its p-value."""

    p_value: float = math.nan
    # With the winner's largest gains cut down. It is there only where it settles what the whole leaves in doubt.
    capped: Figure | msgspec.UnsetType = msgspec.UNSET

    @property
    def sign(self) -> Literal[-1, 0, 1]:
        return self.capped.sign if isinstance(self.capped, Figure) else super().sign


class Confusion(msgspec.Struct, frozen=True, kw_only=True):
    """This is the confusion matrix of Mundnich (2013). A case is an episode, or a calm stretch of `PAUSE` bars."""

    true_positives: int
    false_negatives: int
    false_positives: int
    true_negatives: int
    positive_predictive_value: float
    negative_predictive_value: float
    sensitivity: float
    specificity: float
    accuracy: float


class Measures(msgspec.Struct, frozen=True, kw_only=True):
    """These are the four measures of a rule, each with its interval."""

    precision: Figure
    recall: Figure
    f1: Figure
    delay: Figure  # the mean, in bars, from the onset of an episode that was caught; below 0 is a warning ahead


class AlertScore(Measures, frozen=True, kw_only=True):
    """This says how one rule did on all symbols together."""

    notices: int
    rate: float  # of notices, for one symbol
    scored: int
    right: int
    episodes: int
    caught: int
    confusion: Confusion


class RuleComparison(msgspec.Struct, frozen=True, kw_only=True):
    """This compares some alerts with those of a z-score rule that fires as often."""

    volmon: AlertScore
    z_rule: AlertScore
    z_threshold: float
    difference: Measures  # volmon less the rule
    enough: bool  # there are alerts, episodes and bars enough to compare them


class SymbolForecast(msgspec.Struct, frozen=True, kw_only=True):
    """This says how one forecaster did on one symbol."""

    qlike: float
    log_score: float
    pit_distance: float
    breaches: int
    kupiec: float  # p-values
    christoffersen: float


class Gains(msgspec.Struct, frozen=True, kw_only=True):
    """These are the model's mean gains over a baseline, for one bar. Above 0, the model is the better."""

    qlike: Gain
    log_score: Gain
    variance_error: Gain


class ForecastScore(msgspec.Struct, frozen=True, kw_only=True):
    """This says how one forecaster did on all symbols together."""

    qlike: float
    log_score: float
    variance_error: float  # the mean of |estimate - truth| / truth, where the truth is known
    breach_rate: Figure
    pit_distance: float
    pit_shares: list[float]


class AlertScores(RuleComparison, frozen=True, kw_only=True):
    """This compares the alerts that were sent with the z-score rule."""

    against: Against
    deseasonalised: bool
    bars: int
    period: str  # of rates and budgets: "year" or "day"
    budget: float
    chance: float
    sent: int  # on the scored bars; a market-wide alert is one here, and one for each member elsewhere
    withdrawn: int
    unscored_events: int


class BudgetScore(RuleComparison, frozen=True, kw_only=True):
    """This compares the alerts that another budget would have given with the z-score rule."""

    budget: float


class ForecastScores(msgspec.Struct, frozen=True, kw_only=True):
    """This scores the model and its baselines, by name."""

    bars: int
    models: dict[str, ForecastScore]
    gain_over: dict[str, Gains]


class Counts(msgspec.Struct, frozen=True, kw_only=True):
    """These counts say how one rule did on one symbol."""

    notices: int
    scored: int
    right: int
    caught: int


class SymbolScores(msgspec.Struct, frozen=True, kw_only=True):
    """This scores one symbol's alerts and forecasts."""

    bars: int
    warm_up: int
    first: str
    last: str
    episodes: int
    volmon: Counts
    z_rule: Counts
    forecast_bars: int
    forecasts: dict[str, SymbolForecast]
    absolute: bool = False  # its changes and moves are in its own units


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    """This is one notice for one symbol, and what followed it."""

    id: str
    symbol: str
    time: str
    severity: str
    message: str
    verdict: Literal["right", "wrong", "withdrawn", "repeat", "too early", "too recent"]
    turbulence: float  # the volatility of the next bars over that of those before
    change: float  # the log return over the next bars
    withdrawn: bool = False  # a bad print raised it, whatever its verdict


class Miss(msgspec.Struct, frozen=True, kw_only=True):
    """A miss is an episode that drew no alert."""

    symbol: str
    time: str  # of its onset
    label: str
    turbulence: float  # at its peak
    already_firing: bool  # an alert that was sent before the onset was still open after it
    z_rule_caught: bool
    first: str = ""  # an alert from this time to the next would have caught it
    last: str = ""
    withdrawn_alert: str | None = None  # the time of an alert in that span that a bad print raised
    late_alert: str | None = None  # the time of an alert in the 10 bars after that span


class EventOutcome(msgspec.Struct, frozen=True, kw_only=True):
    """This says what became of one listed event, for one symbol."""

    line: int
    symbol: str  # as listed, and perhaps empty, for an event outside the tapes
    time: str  # as listed
    label: str
    verdict: Literal["caught", "missed", "too early", "outside"]
    alert: str | None = None  # the time of the first alert that caught it
    delay: float = math.nan  # in bars; NaN also for a bare date on intraday bars
    z_rule_caught: bool = False
    counted_with: int | None = None  # the line of an event on the same bar, with which it counts as one
    onset: str | None = None  # the time of its first bar


class StormMeasures(msgspec.Struct, frozen=True, kw_only=True):
    """These are the measures of a rule against storms, each a share with its interval."""

    caught: Figure  # of storms
    worst: Figure  # of the largest fifth of each symbol's storms
    to_come: Figure  # of a storm's variance, at its first notice; 0 for one that was missed
    followed: Figure  # of scored notices
    trivial: Figure
    score: Figure  # the harmonic mean of caught and followed


class StormScore(StormMeasures, frozen=True, kw_only=True):
    """This says how one rule did against storms."""

    storms: int
    notices: int
    scored: int
    per_day: float  # notices, for one symbol


class StormBudget(msgspec.Struct, frozen=True, kw_only=True):
    """This says how the notices of one budget did against storms."""

    budget: float  # a day
    volmon: StormScore


class StormNotice(msgspec.Struct, frozen=True, kw_only=True):
    """This is one notice for one symbol, with the sizes of the hour before it and the hour after."""

    id: str
    symbol: str
    time: str
    severity: str
    message: str
    verdict: Literal["followed", "late", "trivial", "withdrawn", "repeat", "too early", "too recent"]
    size_before: float
    size_after: float
    change: float  # the log return over the next hour
    withdrawn: bool = False  # a bad print raised it, whatever its verdict


class Storm(msgspec.Struct, frozen=True, kw_only=True):
    """A storm is one of a symbol's largest hours."""

    symbol: str
    start: str
    end: str
    size: float
    move: float  # the largest rise or fall within it, as a fraction of the price
    to_come: float
    said: list[StormNotice]  # in it, or in the hour before
    caught_by: list[str]  # the simple rules that caught it
    absolute: bool = False  # the move is in the series' own units


class HourForecasts(msgspec.Struct, frozen=True, kw_only=True):
    """This scores the forecast of the next hour and its baselines, by name."""

    forecasts: int
    qlike: dict[str, float]
    gain_over: dict[str, Gain]


class StormScores(msgspec.Struct, frozen=True, kw_only=True):
    """This scores the intraday symbols' notices against their storms, beside two simple rules that alert as often."""

    days: float  # that were scored, of all symbols together
    enough: bool
    volmon: StormScore
    rules: dict[str, StormScore]
    gain_over: dict[str, StormMeasures]  # volmon less each rule
    critical: float  # the share of notices
    critical_followed: float
    budgets: list[StormBudget]
    next_hour: HourForecasts
    symbols: dict[str, StormScore]
    largest: list[Storm]
    notices: list[StormNotice]


class ListScore(msgspec.Struct, frozen=True, kw_only=True):
    """This says how volmon's messages about a whole list did, or a simple rule's."""

    messages: int
    caught: float  # the share of the largest moves
    repeats: float  # the share of messages that came soon after another


class ToldEvent(msgspec.Struct, frozen=True):
    """This is one message about an event."""

    time: str
    status: str
    driver: str
    message: str


class ListScores(msgspec.Struct, frozen=True, kw_only=True):
    """This says how one budget did, from the time `first`."""

    budget: str
    first: str
    allowed: float  # messages
    largest: int  # moves
    volmon: ListScore
    rule: ListScore
    events: list[ToldEvent]


class Scores(msgspec.Struct, frozen=True, kw_only=True):
    """`scores.json` holds these scores of a whole back-test."""

    version: int = SCORES.version
    settings: dict[str, Any]
    alerts: AlertScores
    budgets: list[BudgetScore]
    forecasts: ForecastScores
    symbols: dict[str, SymbolScores]
    outcomes: list[Outcome]
    misses: list[Miss]
    storms: StormScores | None = None  # None without an intraday symbol
    books: dict[str, BookScores] = {}  # the value at risk of each portfolio, and of each group's
    events: list[EventOutcome] = []
    undated: bool = False  # the tapes have no times, and each date stands for a row
    watch_lists: list[ListScores] = []  # one for each budget

    @property
    def leading_storms(self) -> StormScores | None:
        """The storms, if the verdict rests on them: every symbol is intraday, and the user listed no events."""
        return self.storms if self.alerts.period == "day" and self.alerts.against != "events" else None


class CandidateStorms(msgspec.Struct, frozen=True, kw_only=True):
    """This says how one configuration of a sweep did against storms."""

    earlier: StormScore
    later: StormScore
    earlier_gain: StormMeasures  # over the winner
    later_gain: StormMeasures


class Candidate(msgspec.Struct, frozen=True, kw_only=True):
    """This scores one configuration that a sweep tried, in the earlier period and in the later."""

    model: str
    detectors: str
    alert_rate: str
    earlier: AlertScore
    later: AlertScore
    earlier_gain: Measures  # over the winner
    later_gain: Measures
    storms: CandidateStorms | None = None  # None unless the sweep chose by storms


class Sweep(msgspec.Struct, frozen=True, kw_only=True):
    """`sweep.json` holds this result of a whole sweep."""

    version: int = SWEEP.version
    test_from: str
    winner: dict[str, Any]
    enough: bool  # the earlier period had alerts, episodes and bars enough to choose by
    candidates: list[Candidate]  # by their F1 or storm score in the earlier period, so the winner is first
    log_score_gains: dict[str, Gain]  # of each model over the winner's, in the later period
    left_out: dict[str, str]
