"""This module prices European options by the formula of Black, Scholes and Merton, on arrays that broadcast."""

import math
from typing import NamedTuple

import numpy as np

from filters.types import Floats

LOWEST_VOLATILITY, HIGHEST_VOLATILITY = 0.001, 10.0
LEAST_PERCENTAGE = 2.5  # an implied volatility from here up is written in percent, as the VIX is
_SMALLEST_DEVIATION = 1e-12  # this makes the formula give the payoff at expiry, where it would divide by zero
_BISECTIONS = 50


class Options(NamedTuple):
    """These arrays describe options and their market. Rates are continuous, and everything is by the year."""

    sign: Floats  # 1 for a call, and -1 for a put
    strike: Floats
    years: Floats
    spot: Floats
    volatility: Floats
    interest: Floats
    dividend_yield: Floats  # equal to `interest` for an option on a future, which gives Black's (1976) formula

    def price(self) -> Floats:
        from scipy.special import ndtr

        asset, cash, deviation, d1 = self._terms()
        sign = self.sign
        return np.asarray(sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation))))

    def greeks(self) -> tuple[Floats, Floats, Floats]:
        """Return delta, gamma and vega: the price's two derivatives by the spot, and that by the volatility."""
        from scipy.special import ndtr

        asset, _, deviation, d1 = self._terms()
        density = asset * np.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)
        delta = self.sign * asset / self.spot * ndtr(self.sign * d1)
        gamma = np.where(self.years > 0, density / (self.spot**2 * deviation), 0.0)
        return delta, gamma, density * np.sqrt(np.maximum(self.years, 0))

    def implied_volatility(self, price: Floats) -> Floats:
        """Return the volatility at which each option has this price, or NaN where none gives it."""
        low, high = (np.full(np.shape(price), bound) for bound in (LOWEST_VOLATILITY, HIGHEST_VOLATILITY))
        possible = (self._replace(volatility=low).price() < price) & (price < self._replace(volatility=high).price())
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_dear = self._replace(volatility=middle).price() > price
            low, high = np.where(too_dear, low, middle), np.where(too_dear, middle, high)
        return np.where(possible, low, np.nan)

    def _terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the present values of the asset and of the strike, the deviation to expiry, and the formula's d1."""
        years = np.maximum(self.years, 0)
        asset = self.spot * np.exp(-self.dividend_yield * years)
        cash = self.strike * np.exp(-self.interest * years)
        deviation = np.maximum(self.volatility * np.sqrt(years), _SMALLEST_DEVIATION)
        with np.errstate(divide="ignore"):  # a spot of zero gives a d1 of minus infinity, which is right
            return asset, cash, deviation, np.log(asset / cash) / deviation + deviation / 2
