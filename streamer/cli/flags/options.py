"""The flags that say how symbols are monitored."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamer.common.errors import InputError

if TYPE_CHECKING:
    from streamer.config.file import Config

_LARGEST_FRACTION = 5

Model = Annotated[str | None, Option("--model", metavar="NAME", help="The volatility model. Default: auto.")]
Parameters = Annotated[
    list[str] | None, Option("--param", metavar="KEY=VALUE", help="Fix a parameter of the model. Repeats.")
]
Timezone = Annotated[
    str | None,
    Option("--timezone", metavar="ZONE", help="The market's time zone, and that of times that name none."),
]
Bar = Annotated[
    str | None, Option(metavar="LENGTH", help="Build bars this long: 1s, 5m, 1h, 1d. Default: each price is a bar.")
]
Splits = Annotated[
    list[str] | None,
    Option(metavar="SYMBOL@DATE=RATIO", help="A split that prices do not allow for: AAPL@2020-08-31=4. Repeats."),
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="The seed of all random numbers. Default: 0.")]

AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]


@dataclass(frozen=True, kw_only=True)
class ForecastFlags:
    """The flags that bear on a symbol's forecasts. A command takes them all by an argument of this type."""

    config: Annotated[Path | None, Option(metavar="FILE", help="A TOML configuration. A flag beats the file.")] = None
    model: Model = None
    param: Parameters = None
    seed: Seed = None
    bar: Annotated[
        str | None,
        Option(metavar="LENGTH", help="Build bars this long: 1s, 5m, 1d, or 1m,1d. Default: each price is a bar."),
    ] = None
    timezone: Timezone = None
    calendar: Annotated[
        str | None, Option(metavar="CODE", help="An exchange's hours and holidays: XNYS. Default: learn them.")
    ] = None
    split: Splits = None
    rolls: Annotated[
        list[str] | None,
        Option(metavar="SYMBOL@WHEN", help="A future's rolls: ES@2024-03-14, or 'ES@third Friday of HMUZ'. Repeats."),
    ] = None
    actions: Annotated[
        Path | None, Option(metavar="FILE", help="Splits, dividends and rolls: date, symbol, action, size.")
    ] = None
    guess_splits: Annotated[
        bool | None, Option(help="Take a move by a whole ratio for a split. Default: only where one is possible.")
    ] = None
    moves: Annotated[
        str | None, Option(metavar="KIND", help="log, or absolute for a series that may cross zero. Default: log.")
    ] = None
    horizon: Annotated[
        list[str] | None, Option(metavar="LENGTH", help="Also forecast this far ahead: 1h, 1d. Repeats.")
    ] = None
    confidence: Annotated[
        str | None, Option(metavar="LEVEL", help="Of value at risk and expected shortfall: 97.5%. Default: 99%.")
    ] = None
    schedule: Annotated[
        Path | None, Option(metavar="FILE", help="Scheduled news: CSV (time, symbols or currency, name) or iCalendar.")
    ] = None
    implied: Annotated[
        list[str] | None, Option(metavar="SYMBOL=OTHER", help="OTHER is its implied volatility: SPX=VIX. Repeats.")
    ] = None

    def resolve(self, **others: Any) -> "Config":
        """The configuration file, if there is one, with these flags and other values in place of its own."""
        from streamer.config.resolving import resolve_config

        implied = (_pair(text, "--implied", "SPX=VIX") for text in self.implied or ())
        return resolve_config(
            self.config,
            model=self.model,
            parameters=parse_parameters(self.param),
            seed=self.seed,
            bar=tuple(self.bar.split(",")) if self.bar and "," in self.bar else self.bar,
            timezone=self.timezone,
            calendar=self.calendar,
            splits=tuple(self.split or ()),
            rolls=tuple(self.rolls or ()),
            actions=self.actions and str(self.actions),
            guess_splits=self.guess_splits,
            moves=self.moves,
            horizons=tuple(self.horizon or ()),
            confidence=self.confidence,
            schedule=self.schedule and str(self.schedule),
            symbols={symbol: {"implied": other} for symbol, other in implied},
            **others,
        )


@dataclass(frozen=True, kw_only=True)
class RiskFlags(ForecastFlags):
    """With those of a portfolio."""

    positions: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A portfolio: a broker's export, or the columns symbol and units. Repeats."),
    ] = None
    var_limit: Annotated[
        float | None, Option(metavar="MONEY", help="Alert when the portfolio's value at risk is above this.")
    ] = None
    es_limit: Annotated[float | None, Option(metavar="MONEY", help="The same for its expected shortfall.")] = None
    stress_limit: Annotated[float | None, Option(metavar="MONEY", help="The same for its worst stress loss.")] = None
    gross_limit: Annotated[float | None, Option(metavar="MONEY", help="The same for its gross value.")] = None
    concentration_limit: Annotated[
        str | None, Option(metavar="SHARE", help="The same for the share of one underlying: 25%.")
    ] = None
    currency: Annotated[
        str | None, Option(metavar="CODE", help="The portfolio's currency, if its positions name several.")
    ] = None
    rate: Annotated[
        list[str] | None,
        Option(
            metavar="CODE=SYMBOL", help="A currency's price in the portfolio's: EUR=EURUSD, or USD=1/EURUSD. Repeats."
        ),
    ] = None
    price: Annotated[
        list[str] | None, Option(metavar="HOLDING=SYMBOL", help="The series that prices a holding: ESZ2=ES=F. Repeats.")
    ] = None
    interest_rate: Annotated[str | None, Option(metavar="RATE", help="For options: 4%. Default: 0.")] = None
    shock: Annotated[
        list[str] | None,
        Option(metavar="SYMBOL=SIZE", help="Stress: AAA=-30%, '*=-10%' or vol=+10pt. Repeats; they come together."),
    ] = None
    correlated: Annotated[
        bool, Option("--correlated", help="Move the holdings that are not shocked by their correlations.")
    ] = False

    def resolve(self, **others: Any) -> "Config":
        """The flags are for the portfolio of `--positions`, or without it for each of the configuration's."""
        table = self._portfolio_values() | self._portfolio_tables()
        if not self.positions:
            return super().resolve(each_portfolio=table, **others)
        table["positions"] = list(map(str, self.positions))
        return super().resolve(portfolios={self.positions[0].stem: table}, **others)

    def _portfolio_values(self) -> dict[str, Any]:
        keys = "var_limit", "es_limit", "stress_limit", "gross_limit", "currency"
        values = {key: getattr(self, key) for key in keys}
        if self.concentration_limit:
            values["concentration_limit"] = parse_fraction(
                self.concentration_limit, "--concentration-limit", "25%", 1.5
            )
        if self.interest_rate:
            values["interest_rate"] = parse_fraction(self.interest_rate, "--interest-rate", "4%", 0.5)
        return values

    def _portfolio_tables(self) -> dict[str, dict[str, Any]]:
        if self.correlated and not self.shock:
            raise InputError("--correlated needs a shock: add one such as --shock AAA=-30%")
        shocks = dict(symbol_and_value(text, "--shock", "AAA=-30%") for text in self.shock or ())
        name = ", ".join(map("=".join, shocks.items())) + ", correlated" * self.correlated
        return {
            "rates": dict(_pair(text, "--rate", "EUR=EURUSD") for text in self.rate or ()),
            "prices": dict(_pair(text, "--price", "ESZ2=ES=F") for text in self.price or ()),
            "stress": {name: {"shocks": shocks, "correlated": self.correlated}} if shocks else {},
        }


@dataclass(frozen=True, kw_only=True)
class MonitorFlags(RiskFlags):
    """With those of volatility alerts and groups: all that override the monitor's settings."""

    alert_rate: Annotated[
        str | None, Option(metavar="N/PERIOD", help="How often a symbol may disturb you: 2/year, 1/day.")
    ] = None
    budget: Annotated[
        str | None,
        Option(
            metavar="N/PERIOD", help="How often the whole list may disturb you: 2/day. Each alert is then an event."
        ),
    ] = None
    always: Annotated[
        list[str] | None, Option(metavar="SYMBOL", help="Its own alerts pass the budget. A pattern will do. Repeats.")
    ] = None
    tag: Annotated[
        list[str] | None, Option(metavar="NAME=SYMBOLS", help="A name for a cluster: banks=JPM,BAC,C. Repeats.")
    ] = None
    detector: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="storm, surge, swing, onset, hypothesis, fisher, kl, regime, level. Repeats."),
    ] = None
    threshold: Annotated[
        list[str] | None, Option(metavar="NAME=X", help="Fix a detector's threshold, in place of a rate. Repeats.")
    ] = None
    above: Annotated[
        list[str] | None,
        Option(metavar="LEVEL", help="Also alert above this volatility, 80%, or times normal, 3x. Repeats."),
    ] = None
    move: Annotated[
        list[str] | None,
        Option(metavar="SIZE/TIME", help="Also alert on such a move: 5%/15m, or -5%/15m for falls only. Repeats."),
    ] = None
    implied_gap: Annotated[
        str | None, Option(metavar="GAP", help="Alert when implied volatility is this far from the forecast: 10%.")
    ] = None
    group: Annotated[
        str | None, Option(metavar="NAME", help="Put the symbols under one factor model: one alert for a market event.")
    ] = None
    group_model: Annotated[
        Path | None, Option(metavar="FILE", help="The group's model, from volmon fit. Default: learn one.")
    ] = None
    weight: Annotated[
        list[str] | None, Option(metavar="SYMBOL=W", help="The group's portfolio: AAPL=0.3. Repeats. Default: equal.")
    ] = None

    def resolve(self, **others: Any) -> "Config":
        if self.group is None and (self.group_model or self.weight):
            raise InputError("--group-model and --weight need a group: add --group NAME")
        pairs = (_pair(text, "--weight", "AAPL=0.3") for text in self.weight or ())
        weights = {symbol: parse_fraction(value, "--weight", "30%", largest=math.inf) for symbol, value in pairs}
        group = {"model": self.group_model and str(self.group_model), "weights": weights}
        tags = (_pair(text, "--tag", "banks=JPM,BAC") for text in self.tag or ())
        return super().resolve(
            budget=self.budget,
            always=tuple(self.always or ()),
            tags={name: tuple(filter(None, map(str.strip, symbols.split(",")))) for name, symbols in tags},
            alert_rate=self.alert_rate,
            detectors=tuple(self.detector or ()),
            thresholds=dict(map(_threshold, self.threshold or ())),
            above=tuple(map(_level, self.above or ())),
            move=tuple(self.move or ()),
            implied_gap=self.implied_gap and parse_fraction(self.implied_gap, "--implied-gap", "10%"),
            groups=None if self.group is None else {self.group: group},
            **others,
        )


def parse_parameters(pairs: list[str] | None) -> dict[str, Any]:
    """Read `--param` flags. A value is a number, a truth value or a list if it reads as JSON, and else text.

    >>> parse_parameters(["particles=500", "phi=.97", "errors=t", "alpha=[0.1, 0.05]"])
    {'particles': 500, 'phi': 0.97, 'errors': 't', 'alpha': [0.1, 0.05]}
    """
    return {key: _value(text) for key, text in (_pair(pair, "--param", "particles=500") for pair in pairs or [])}


def parse_fraction(text: str, flag: str, example: str, largest: float = _LARGEST_FRACTION) -> float:
    """Read 35% or 0.35. A bare number from `largest` up is refused as a likely percentage."""
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise InputError(f"{flag} takes a percentage or a fraction, such as {example}, not {text!r}") from None
    if "%" not in text and largest <= number < math.inf:
        raise InputError(f"{flag} {text} could be a percentage or a fraction: write {text}% or {number * 100:g}%")
    return number / 100 if "%" in text else number


def _level(text: str) -> float | str:
    if text.strip().lower().endswith("x"):
        return text
    level = parse_fraction(text, "--above", "80%")
    return level if level < _LARGEST_FRACTION else f"{100 * level:.12g}%"  # a configuration doubts a large bare number


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{flag} takes a name and a value, as in {example}, not {text!r}")
    return key, value


def symbol_and_value(text: str, flag: str, example: str) -> tuple[str, str]:
    """Read a flag such as ES=F=-5%, whose symbol may have an equals sign in it."""
    symbol, _, value = (part.strip() for part in text.rpartition("="))
    if not symbol or not value:
        raise InputError(f"{flag} takes a symbol and a value, as in {example}, not {text!r}")
    return symbol, value


def _value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def _threshold(text: str) -> tuple[str, float]:
    name, value = _pair(text, "--threshold", "kl=1.5")
    try:
        return name, float(value)
    except ValueError:
        raise InputError(f"the threshold of {name} must be a number, not {value!r}") from None
