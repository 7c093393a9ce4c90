"""This module reads shocks to prices and to implied volatilities, and works out a book's profit under them."""

import re
from typing import NamedTuple

import numpy as np

from filters.correlation import correlations
from filters.types import Floats
from streamer.common.errors import InputError
from streamer.common.globs import is_glob, matches
from streamer.monitor.portfolios.lines import CONSTANT, Lines
from streamer.monitor.portfolios.members import Members
from streamer.monitor.portfolios.valuation import Valuation
from streamer.schema.portfolios import StressSettings
from streamer.schema.records import StressResult

_SIZE = re.compile(r"([-+]?\d{1,9}(?:\.\d*)?|[-+]?\.\d+) ?(%|pts?)")
_VOLATILITY = re.compile(r"vol(?:atility)?(?::(.+))?")
_SMALLEST_FACTOR = 1e-12  # a fall of 100% has no log


class Shock(NamedTuple):
    """A shock is a change to the prices, or to the implied volatilities, of the symbols that match a pattern."""

    written: str
    pattern: str
    of_volatility: bool
    factor: float
    points: float  # added to a price, or in hundredths to a volatility

    @classmethod
    def parse(cls, target: str, size: str) -> "Shock":
        written = f"{target}={size}"
        if not (match := _SIZE.fullmatch(size.strip().replace("\u2212", "-"))):
            raise InputError(f"a shock is in percent or in points, as in AAA=-30% or vol=+10pt, not {written!r}")
        number = float(match[1])
        in_percent = match[2] == "%"
        if in_percent and number < -100:
            raise InputError(f"the shock {written!r} is a fall of more than 100%; give it in points, as in -40pt")
        volatility = _VOLATILITY.fullmatch(target)
        pattern = (volatility[1] or "*") if volatility else target
        return cls(written, pattern, bool(volatility), 1 + in_percent * number / 100, 0.0 if in_percent else number)


class StressTest:
    """A test's shocks come together. Where several match a symbol, its own name beats the longest pattern."""

    def __init__(self, name: str, settings: StressSettings) -> None:
        self.name = name
        self._correlated = settings.correlated
        shocks = (Shock.parse(*each) for each in settings.shocks.items())
        self._shocks = sorted(shocks, key=lambda shock: (not is_glob(shock.pattern), len(shock.pattern)))
        self._matched: tuple[Lines, list[np.ndarray]] | None = None

    @property
    def symbols(self) -> set[str]:
        """The series that are shocked by name, which need not be held."""
        return {shock.pattern for shock in self._shocks if not (shock.of_volatility or is_glob(shock.pattern))}

    def result(self, valuation: Valuation, members: Members, period: int) -> StressResult:
        lines, market = valuation.lines, valuation.market
        if self._matched is None or self._matched[0] is not lines:
            self._matched = lines, [_matching(shock, lines, members) for shock in self._shocks]
        shocks = list(zip(self._shocks, self._matched[1], strict=True))
        price = market.price.copy()
        is_shocked = np.zeros(len(market.price), bool)
        for shock, chosen in shocks:
            if not shock.of_volatility:
                shocked = market.price[chosen] * shock.factor + shock.points
                price[chosen] = shocked
                is_shocked[chosen] = True
        after = market._replace(price=price)
        if self._correlated and is_shocked.any():
            expected = market.moved(_expected_returns(valuation, members, period, price, is_shocked))
            after = market._replace(price=np.where(is_shocked, price, expected.price))
        volatilities = None
        if valuation.has_options:
            volatilities = valuation.option_volatilities(after)
            before = valuation.options.volatility
            for shock, chosen in shocks:
                if shock.of_volatility:
                    is_hit = chosen[lines.series[lines.options.places]]
                    volatilities[is_hit] = before[is_hit] * shock.factor + shock.points / 100
        missing = tuple(shock.written for shock, chosen in shocks if not chosen.any())
        return stress_result(self.name, lines, valuation.profits(after, volatilities), missing)


def stress_result(name: str, lines: Lines, profits: Floats, missing: tuple[str, ...] = ()) -> StressResult:
    loser = lines.symbols[profits.argmin()] if profits.min(initial=0) < 0 else None
    return StressResult(name, float(profits.sum()), loser, missing)


def _matching(shock: Shock, lines: Lines, members: Members) -> np.ndarray:
    """Return which members a shock moves. A pattern reaches only what is held, and so no rate of exchange."""
    chosen = np.zeros(len(members.symbols) + 1, bool)
    for line, member in zip(lines.priced, lines.series, strict=True):
        names = (line.series, line.position.symbol, line.position.series)
        chosen[member] |= any(matches(shock.pattern, name) for name in names if name)
    if (named := members.places.get(shock.pattern)) is not None and members.latest["volatility"][named] > 0:
        chosen[named] = True
    chosen[CONSTANT] = False
    return chosen


def _expected_returns(
    valuation: Valuation, members: Members, period: int, price: Floats, is_shocked: np.ndarray
) -> Floats:
    """Return each member's mean return given the shocked ones', by the Gaussian conditional mean.

    In standard deviations that is C[:, s] inv(C[s, s]) z[s], for correlations C, shocked members s and their shocks z.
    """
    market = valuation.market
    shocked = np.flatnonzero(is_shocked)
    before, after = market.price[shocked], price[shocked]
    shocks = after - before
    relative = ~market.absolute[shocked]
    shocks[relative] = np.log(np.maximum(after[relative] / before[relative], _SMALLEST_FACTOR))
    involved = np.union1d(valuation.lines.members, shocked)
    matrix = correlations(members.window.surprises(involved, period).T)
    is_given = is_shocked[involved]
    # `rcond` drops small singular values, so that shocks to two nearly collinear series cannot give huge weights.
    weights = np.linalg.lstsq(matrix[np.ix_(is_given, is_given)], shocks / market.volatility[shocked], rcond=1e-3)[0]
    returns = np.zeros(len(price))
    returns[involved] = matrix[:, is_given] @ weights * market.volatility[involved]
    return returns
