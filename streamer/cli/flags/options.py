"""These flags say how symbols are monitored."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamer.cli.flags.declaring import flag, switch
from streamer.common.errors import InputError

if TYPE_CHECKING:
    from streamer.config.file import Config

_LARGEST_FRACTION = 5

PARAM = flag("KEY=VALUE", "Fix a parameter of the model. Repeats.")
TIMEZONE = flag("ZONE", "The market's time zone, and that of times that name none.")
BAR = flag("LENGTH", "Build bars this long: 1s, 5m, 1h, 1d. Default: each price is a bar.")
SPLIT = flag("SYMBOL@DATE=RATIO", "A split that prices do not allow for: AAPL@2020-08-31=4. Repeats.")
SEED = flag("N", "The seed of all random numbers. Default: 0.")

AS_JSON = switch("Print JSON in place of tables.", name="json")


@dataclass(frozen=True, kw_only=True)
class ForecastFlags:
    """These flags bear on a symbol's forecasts. A command takes them all by an argument of this type."""

    config: Path | None = flag("FILE", "A TOML configuration. A flag beats the file.")
    model: str | None = flag("NAME", "The volatility model. Default: auto.")
    param: list[str] | None = PARAM
    seed: int | None = SEED
    bar: str | None = flag("LENGTH", "Build bars this long: 1s, 5m, 1d, or 1m,1d. Default: each price is a bar.")
    timezone: str | None = TIMEZONE
    calendar: str | None = flag("CODE", "An exchange's hours and holidays: XNYS. Default: learn them.")
    split: list[str] | None = SPLIT
    rolls: list[str] | None = flag(
        "SYMBOL@WHEN", "A future's rolls: ES@2024-03-14, or 'ES@third Friday of HMUZ'. Repeats."
    )
    actions: Path | None = flag("FILE", "Splits, dividends and rolls: date, symbol, action, size.")
    guess_splits: Annotated[
        bool | None, Option(help="Take a move by a whole ratio for a split. Default: only where one is possible.")
    ] = None
    moves: str | None = flag("KIND", "log, or absolute for a series that may cross zero. Default: log.")
    horizon: list[str] | None = flag("LENGTH", "Also forecast this far ahead: 1h, 1d. Repeats.")
    confidence: str | None = flag("LEVEL", "Of value at risk and expected shortfall: 97.5%. Default: 99%.")
    schedule: Path | None = flag("FILE", "Scheduled news: CSV (time, symbols or currency, name) or iCalendar.")
    implied: list[str] | None = flag("SYMBOL=OTHER", "OTHER is its implied volatility: SPX=VIX. Repeats.")

    def resolve(self, **others: Any) -> "Config":
        """Read the configuration file, if there is one, with these flags and other values in place of its own."""
        from streamer.config.resolving import resolve_config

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
            symbols={symbol: {"implied": other} for symbol, other in _pairs(self.implied, "--implied", "SPX=VIX")},
            **others,
        )


@dataclass(frozen=True, kw_only=True)
class RiskFlags(ForecastFlags):
    """These add the flags of a portfolio to those of the forecasts."""

    positions: list[Path] | None = flag(
        "FILE", "A portfolio: a broker's export, or the columns symbol and units. Repeats."
    )
    var_limit: float | None = flag("MONEY", "Alert when the portfolio's value at risk is above this.")
    es_limit: float | None = flag("MONEY", "The same for its expected shortfall.")
    stress_limit: float | None = flag("MONEY", "The same for its worst stress loss.")
    gross_limit: float | None = flag("MONEY", "The same for its gross value.")
    concentration_limit: str | None = flag("SHARE", "The same for the share of one underlying: 25%.")
    currency: str | None = flag("CODE", "The portfolio's currency, if its positions name several.")
    rate: list[str] | None = flag(
        "CODE=SYMBOL", "A currency's price in the portfolio's: EUR=EURUSD, or USD=1/EURUSD. Repeats."
    )
    price: list[str] | None = flag("HOLDING=SYMBOL", "The series that prices a holding: ESZ2=ES=F. Repeats.")
    interest_rate: str | None = flag("RATE", "For options: 4%. Default: 0.")
    shock: list[str] | None = flag(
        "SYMBOL=SIZE", "Stress: AAA=-30%, '*=-10%' or vol=+10pt. Repeats; they come together."
    )
    correlated: bool = switch("Move the holdings that are not shocked by their correlations.")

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
        if share := self.concentration_limit:
            values["concentration_limit"] = parse_fraction(share, "--concentration-limit", "25%", 1.5)
        if self.interest_rate:
            values["interest_rate"] = parse_fraction(self.interest_rate, "--interest-rate", "4%", 0.5)
        return values

    def _portfolio_tables(self) -> dict[str, dict[str, Any]]:
        if self.correlated and not self.shock:
            raise InputError("--correlated needs a shock: add one such as --shock AAA=-30%")
        shocks = dict(symbol_and_value(text, "--shock", "AAA=-30%") for text in self.shock or ())
        name = ", ".join(map("=".join, shocks.items())) + ", correlated" * self.correlated
        return {
            "rates": dict(_pairs(self.rate, "--rate", "EUR=EURUSD")),
            "prices": dict(_pairs(self.price, "--price", "ESZ2=ES=F")),
            "stress": {name: {"shocks": shocks, "correlated": self.correlated}} if shocks else {},
        }


@dataclass(frozen=True, kw_only=True)
class MonitorFlags(RiskFlags):
    """These add the flags of volatility alerts and groups, and so hold all that override the monitor's settings."""

    alert_rate: str | None = flag("N/PERIOD", "How often a symbol may disturb you: 2/year, 1/day.")
    budget: str | None = flag(
        "N/PERIOD", "How often the whole list may disturb you: 2/day. Each alert is then an event."
    )
    always: list[str] | None = flag("SYMBOL", "Its own alerts pass the budget. A pattern will do. Repeats.")
    tag: list[str] | None = flag("NAME=SYMBOLS", "A name for a cluster: banks=JPM,BAC,C. Repeats.")
    detector: list[str] | None = flag(
        "NAME", "storm, surge, swing, onset, hypothesis, fisher, kl, regime, level. Repeats."
    )
    threshold: list[str] | None = flag("NAME=X", "Fix a detector's threshold, in place of a rate. Repeats.")
    above: list[str] | None = flag("LEVEL", "Also alert above this volatility, 80%, or times normal, 3x. Repeats.")
    move: list[str] | None = flag("SIZE/TIME", "Also alert on such a move: 5%/15m, or -5%/15m for falls only. Repeats.")
    implied_gap: str | None = flag("GAP", "Alert when implied volatility is this far from the forecast: 10%.")
    group: str | None = flag("NAME", "Put the symbols under one factor model: one alert for a market event.")
    group_model: Path | None = flag("FILE", "The group's model, from volmon fit. Default: learn one.")
    weight: list[str] | None = flag("SYMBOL=W", "The group's portfolio: AAPL=0.3. Repeats. Default: equal.")

    def resolve(self, **others: Any) -> "Config":
        if self.group is None and (self.group_model or self.weight):
            raise InputError("--group-model and --weight need a group: add --group NAME")
        pairs = _pairs(self.weight, "--weight", "AAPL=0.3")
        weights = {symbol: parse_fraction(value, "--weight", "30%", largest=math.inf) for symbol, value in pairs}
        group = {"model": self.group_model and str(self.group_model), "weights": weights}
        tags = _pairs(self.tag, "--tag", "banks=JPM,BAC")
        return super().resolve(
            budget=self.budget,
            always=tuple(self.always or ()),
            tags={name: tuple(filter(None, map(str.strip, symbols.split(",")))) for name, symbols in tags},
            alert_rate=self.alert_rate,
            detectors=tuple(self.detector or ()),
            thresholds={name: _threshold(name, text) for name, text in _pairs(self.threshold, "--threshold", "kl=1.5")},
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
    return {key: _value(text) for key, text in _pairs(pairs, "--param", "particles=500")}


def parse_fraction(text: str, name: str, example: str, largest: float = _LARGEST_FRACTION) -> float:
    """Read 35% or 0.35. A bare number from `largest` up is refused as a likely percentage."""
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise InputError(f"{name} takes a percentage or a fraction, such as {example}, not {text!r}") from None
    if "%" not in text and largest <= number < math.inf:
        raise InputError(f"{name} {text} could be a percentage or a fraction: write {text}% or {number * 100:g}%")
    return number / 100 if "%" in text else number


def _level(text: str) -> float | str:
    if text.strip().lower().endswith("x"):
        return text
    level = parse_fraction(text, "--above", "80%")
    return level if level < _LARGEST_FRACTION else f"{100 * level:.12g}%"  # a configuration doubts a large bare number


def _pairs(texts: list[str] | None, name: str, example: str) -> Iterator[tuple[str, str]]:
    """Read each use of the flag `name`, which takes KEY=VALUE."""
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"{name} takes a name and a value, as in {example}, not {text!r}")
        yield key, value


def symbol_and_value(text: str, name: str, example: str) -> tuple[str, str]:
    """Read a flag such as ES=F=-5%, whose symbol may have an equals sign in it."""
    symbol, _, value = (part.strip() for part in text.rpartition("="))
    if not symbol or not value:
        raise InputError(f"{name} takes a symbol and a value, as in {example}, not {text!r}")
    return symbol, value


def _value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            continue
    return text


def _threshold(name: str, value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise InputError(f"the threshold of {name} must be a number, not {value!r}") from None
