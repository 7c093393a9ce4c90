"""This module compares the prices that a file states with the market's. That gives an option's implied volatility."""

import math

import numpy as np

from streamer.common.currencies import MINOR_UNITS
from streamer.common.wording import money, price_text
from streamer.monitor.portfolios.holdings import midnight
from streamer.monitor.portfolios.lines import CLOSING_TIME, size_of
from streamer.monitor.portfolios.valuation import YEAR, Valuation
from streamer.schema.portfolios import Calibration, Position

_DEVIATIONS = 4.0  # A price may be this many standard deviations from the file's.
_LEAST_TOLERANCE = 0.05  # It may always differ by this share.
_UNKNOWN_AGE, _LEAST_AGE = 1 / 12, 1 / 100  # of the file's prices, in years
_FARTHEST_STRIKE = 20  # times the price, or that many times less
_MINOR_UNITS_IN = {currency: count for currency, count in MINOR_UNITS.values() if currency not in ("USD", "EUR")}


def needs_comparing(position: Position) -> bool:
    return position.is_option or bool(position.units and (position.price or position.stated_value))


def quoted_at(position: Position) -> int | None:
    """Return the time of the file's prices. A dated book's hold from the first bar of their day."""
    day = position.quoted or position.as_of
    return midnight(day) + (0 if position.as_of else CLOSING_TIME) if day else None


def quote_of(position: Position) -> tuple[object, ...]:
    """Return all that a finding about a position rests on."""
    price = _stated_price(position)
    return price and f"{price:.9g}", position.implied_volatility, position.multiplier, position.quoted, position.as_of


def compare(valuation: Valuation, places: list[int], calibration: Calibration) -> None:
    """Compare some of the lines with the market, and keep the results."""
    positions = valuation.lines.positions
    calibration.compared |= {positions[place].symbol for place in places}
    for place in places:
        if not positions[place].is_option:
            _compare_price(valuation, place, calibration)
    if valuation.has_options:
        _imply_volatilities(valuation, set(places), calibration)


def _stated_price(position: Position) -> float | None:
    return position.stated_value / size_of(position) if position.stated_value else position.price


def _compare_price(valuation: Valuation, place: int, calibration: Calibration) -> None:
    line = valuation.lines.priced[place]
    market = valuation.market
    position = line.position
    member = valuation.lines.series[place]
    stated = _stated_price(position)
    price = float(valuation.prices[place])
    time = quoted_at(position)
    if stated is None or line.series is None:
        return
    age = _UNKNOWN_AGE if time is None else abs(market.time - time) / YEAR + _LEAST_AGE
    tolerance = _DEVIATIONS * market.volatility[member] * math.sqrt(age)

    def explains(scale: float) -> bool:
        if market.absolute[member]:
            return bool(abs(price * scale - stated) <= max(tolerance * scale, _LEAST_TOLERANCE * abs(stated)))
        return stated > 0 and bool(abs(math.log(price * scale / stated)) <= max(tolerance, _LEAST_TOLERANCE))

    if explains(1):
        return
    minor = _MINOR_UNITS_IN.get(position.currency or "", 1)
    if scale := next(filter(explains, (1 / minor, minor)), None):
        calibration.price_scales[position.symbol] = scale
        warning = f"The prices of {line.series} are multiplied by {scale:g}, to be in the file's unit of money."
    else:
        ours, theirs = (money(size_of(position) * each, position.currency) for each in (price, stated))
        warning = (
            f"{position.symbol} is worth {ours} at the price of {line.series}, {price_text(price)}, but {theirs} "
            "in the file. Prices do not explain that: check its multiplier, its currency, its series and any split."
        )
    calibration.warnings[position.symbol] = warning


def _imply_volatilities(valuation: Valuation, places: set[int], calibration: Calibration) -> None:
    """An option's price goes with the underlying's price of the same moment, so the file's is used if it has one."""
    lines, market = valuation.lines, valuation.market
    shares = (line for line in lines.priced if not line.position.is_option and line.position.price)
    stated_spots = {line.series: line.position.price for line in shares}
    options = [lines.priced[place] for place in lines.options.places]
    spots = [line.position.underlying_price or stated_spots.get(line.series) for line in options]
    times = [market.time if each.position.as_of else quoted_at(each.position) or market.time for each in options]
    quoted = valuation.options._replace(
        spot=np.array([stated or spot for stated, spot in zip(spots, valuation.options.spot, strict=True)]),
        years=(lines.options.expiry - np.array(times)) / YEAR,
    )
    prices = np.array([_stated_price(line.position) or math.nan for line in options])
    implied = quoted.implied_volatility(prices).tolist()
    underlying = valuation.underlying_volatilities(market).tolist()
    for at, place in enumerate(lines.options.places.tolist()):
        option = lines.positions[place]
        if place not in places:
            continue
        if not math.isnan(implied[at]):
            calibration.volatility_ratios[option.symbol] = implied[at] / underlying[at], "price"
        elif option.implied_volatility:
            calibration.volatility_ratios[option.symbol] = option.implied_volatility / underlying[at], "column"
        elif prices[at] > 0 and quoted.years[at] > 0:
            calibration.warnings[option.symbol] = (
                f"No volatility gives {option.symbol} its price of {price_text(prices[at])} with the underlying at "
                f"{price_text(quoted.spot[at])}, so the underlying's volatility is used."
            )
        if not 1 / _FARTHEST_STRIKE < lines.options.strike[at] / valuation.prices[place] < _FARTHEST_STRIKE:
            calibration.warnings[option.symbol] = (
                f"The strike of {option.symbol} is far from the underlying's price, "
                f"{price_text(valuation.prices[place])}: check that they are in the same unit."
            )
