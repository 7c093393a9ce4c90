"""A line is a position with the series that it needs. This module holds the lines that can be priced as arrays."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import AFTER_ALL, DAY, HOUR
from streamer.common.wording import listed
from streamer.monitor.portfolios.holdings import Holdings, Rate, midnight
from streamer.monitor.portfolios.members import Members
from streamer.schema.portfolios import Calibration, Position

CLOSING_TIME = 21 * HOUR  # in UTC. Options expire, and a file's prices were taken, at about this time of their day.
CONSTANT = -1  # the place, after the members', of a price that is always 1: that of cash, and of the base currency


class Line(NamedTuple):
    """A line is a position, and the symbols of the series that it needs."""

    position: Position
    series: str | None
    rate: Rate | None


class OptionLines(NamedTuple):
    """These are the terms of the lines that are options."""

    places: Integers  # among the lines
    sign: Floats  # 1 for a call, -1 for a put
    strike: Floats
    expiry: Integers
    dividend_yield: Floats
    implied: Integers  # the member that is the underlying's implied volatility, or CONSTANT
    volatility_ratio: Floats  # the option's volatility over its underlying's


class Lines:
    """This sorts the positions of one date into those that are priced, cash, and those that lack something."""

    def __init__(
        self,
        holdings: Holdings,
        day: date | None,
        time: int,
        members: Members,
        implied: Mapping[str, str],
        calibration: Calibration,
        without: Collection[str] = (),
    ) -> None:
        """`implied` names each underlying's implied volatility. The series in `without` count as having no price."""
        self.day = day
        self.interest_rate = holdings.interest_rate
        self.priced: list[Line] = []
        self.left_out: list[Line] = []
        self.cash = 0.0
        self._unusable: dict[str, list[str]] = {}  # the symbols of options, by what is wrong with them
        self.unpriced = tuple(dict.fromkeys(self._classify(holdings, time, members, without)))
        self.notes = tuple(f"{listed(symbols)} {fault}, and is left out." for fault, symbols in self._unusable.items())

        places = members.places
        self.positions = positions = [line.position for line in self.priced]
        self.symbols = np.array([position.symbol for position in positions], object)
        self.series = np.array([places.get(line.series or "", CONSTANT) for line in self.priced], np.int64)
        self.rate = np.array([places[line.rate.symbol] if line.rate else CONSTANT for line in self.priced], np.int64)
        self.power = np.array([line.rate.power if line.rate else 0 for line in self.priced], np.float64)
        self.is_converted = bool(self.power.any())
        self.size = np.array([size_of(each) * calibration.price_scales.get(each.symbol, 1) for each in positions])
        self.by_value = np.array([position.units is None for position in positions], bool)
        # No money is paid for a future or a pair, so a rate of exchange bears only on its profit.
        self.is_funded = np.array([position.kind not in ("future", "pair") for position in positions], np.float64)
        self.rate_exposure = self.power * self.is_funded  # what a return of its rate adds to each line's own
        self.ones = np.ones(len(positions))

        at = [place for place, position in enumerate(positions) if position.is_option]
        options = [positions[place] for place in at]
        sources = (places.get(implied.get(self.priced[place].series or "", "")) for place in at)
        is_ready = _forecast_and_positive(members)[1]
        self.options = OptionLines(
            np.array(at, np.int64),
            np.array([1.0 if each.right == "call" else -1.0 for each in options]),
            np.array([each.strike for each in options], np.float64),
            np.array([midnight(each.expiry) + CLOSING_TIME for each in options if each.expiry], np.int64),
            np.array([self.interest_rate if each.kind == "future option" else each.dividend_yield for each in options]),
            np.array([CONSTANT if each is None or not is_ready[each] else each for each in sources], np.int64),
            np.array([calibration.volatility_ratios.get(each.symbol, (1.0,))[0] for each in options]),
        )
        self.valid_until = int(self.options.expiry.min(initial=AFTER_ALL - DAY)) - CLOSING_TIME + DAY
        needed = np.unique(np.concatenate([self.series, self.rate, self.options.implied]))
        self.members: Integers = needed[needed != CONSTANT]

    def _classify(self, holdings: Holdings, time: int, members: Members, without: Collection[str]) -> Iterator[str]:
        """Add each position to `priced`, `left_out` or `cash`, and yield the symbols that are lacking."""
        symbols = np.array(members.symbols, object)
        known = set(symbols[members.has_reported])
        forecast, positive = (set(symbols[each]).difference(without) for each in _forecast_and_positive(members))
        for position in holdings.on(self.day):
            line = Line(position, holdings.series_of(position, known), holdings.rate_of(position, known))
            # Only units of the series itself can be priced at zero or below.
            usable = forecast if position.units and not position.is_option else positive
            lacking = [line.series] if line.series and line.series not in usable else []
            lacking += [line.rate.symbol] if line.rate and line.rate.symbol not in positive else []
            if position.is_option and (fault := _fault_of_option(position, time)):
                self._unusable.setdefault(fault, []).append(position.symbol)
                lacking = [position.symbol]
            if lacking:
                self.left_out.append(line)
                yield from lacking
            elif line.series or line.rate:
                self.priced.append(line)
            else:
                self.cash += size_of(position)


def _forecast_and_positive(members: Members) -> tuple[np.ndarray, np.ndarray]:
    """Return which members have a forecast, and which of them also have a price above zero."""
    forecast = members.latest["shapes"][:, 0, 0] >= 0
    return forecast, forecast & (members.latest["price"] > 0)


def size_of(position: Position) -> float:
    """Return the position's value if it is held by value, and else what its price is multiplied by."""
    return position.value or (position.units or 0.0) * (position.multiplier or 1.0)


def _fault_of_option(option: Position, time: int) -> str | None:
    if not (option.expiry and option.strike and option.right and option.units):
        return "is an option without its units, strike, expiry or right"
    return "has expired" if time >= midnight(option.expiry) + DAY else None
