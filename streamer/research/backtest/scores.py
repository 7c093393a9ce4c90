"""What `scores.json` holds. A number that the data cannot give is NaN here and null there."""

from pathlib import Path
from typing import Any, Literal

import msgspec

from streamer.research.backtest.forecasts import ForecastScore, Gains, SymbolForecast
from streamer.research.backtest.referee import Duel
from streamer.research.backtest.truth import Against

VERSION = 1
SCORES, REPORT = "scores.json", "report.html"


class AlertScores(Duel, frozen=True, kw_only=True):
    against: Against
    deseasonalised: bool
    bars: int
    period: str  # of rates and budgets: "year" or "day"
    budget: float
    chance: float
    sent: int  # on the scored bars; a market-wide alert is one here, and one for each member elsewhere
    withdrawn: int
    unscored_events: int


class BudgetScore(Duel, frozen=True, kw_only=True):
    budget: float


class ForecastScores(msgspec.Struct, frozen=True, kw_only=True):
    bars: int
    models: dict[str, ForecastScore]
    gain_over: dict[str, Gains]


class Counts(msgspec.Struct, frozen=True, kw_only=True):
    notices: int
    scored: int
    right: int
    caught: int


class SymbolScores(msgspec.Struct, frozen=True, kw_only=True):
    bars: int
    warm_up: int
    first: str
    last: str
    episodes: int
    volmon: Counts
    z_rule: Counts
    forecast_bars: int
    forecasts: dict[str, SymbolForecast]


class Outcome(msgspec.Struct, frozen=True, kw_only=True):
    """One notice for one symbol, and what followed it."""

    id: str
    symbol: str
    time: str
    severity: str
    message: str
    verdict: Literal["right", "wrong", "withdrawn", "repeat", "too early", "too recent"]
    turbulence: float  # the volatility of the next bars over that of those before
    change: float  # the log return over the next bars


class Miss(msgspec.Struct, frozen=True, kw_only=True):
    symbol: str
    time: str  # of its onset
    label: str
    turbulence: float  # at its peak
    already_firing: bool
    z_rule_caught: bool


class Scores(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    settings: dict[str, Any]
    alerts: AlertScores
    budgets: list[BudgetScore]
    forecasts: ForecastScores
    symbols: dict[str, SymbolScores]
    outcomes: list[Outcome]
    misses: list[Miss]


def write_json(scores: msgspec.Struct, path: Path) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(scores), indent=1) + b"\n")
