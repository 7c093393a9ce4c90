"""`volmon.forecast` gives each symbol's volatility now and ahead."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from streamer.common.errors import InputError
from streamer.common.wording import listed
from streamer.research.risk.forecast import forecast_lines, forecast_tapes
from streamer.schema.risk import HorizonForecast, SymbolForecast
from volmon._calls import keeping_warnings, plain_errors
from volmon._keywords import FilePath
from volmon._results import Reported, frame_of, plain
from volmon._tapes import opened_at_each_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forecast(
    prices: object, /, *, config: FilePath | None = None, progress: bool = False, **settings: Any
) -> "Forecast":
    """Give each symbol's volatility at the end of the prices, its term structure and cone, as `volmon forecast` does.

    The arguments are those of `replay`.

    >>> import volmon
    >>> ahead = volmon.forecast("replay_data/wti.csv", horizons=[5, 21])
    >>> ahead.horizons["horizon"].tolist()
    ['5d', '21d']
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        levels = opened_at_each_confidence(prices, config, settings, progress)
        return Forecast([each for tapes in levels.tapes for each in forecast_tapes(tapes)], warnings)


class Forecast(Reported):
    """This is the result of `forecast`. It holds the command's JSON as two frames.

    `symbols` has a row for each symbol and confidence, and `horizons` a row for each horizon of those. The percentiles
    of the cone are its columns `cone_0` to `cone_100`.

    >>> import volmon
    >>> ahead = volmon.forecast("replay_data/ecb_eur_fx.csv", symbol="GBP", confidence=[0.95, 0.99])
    >>> ahead.symbols[["symbol", "confidence"]].to_numpy().tolist()
    [['GBP', 0.95], ['GBP', 0.99]]
    """

    symbols: pd.DataFrame
    horizons: pd.DataFrame

    def __init__(self, forecasts: list[SymbolForecast], warnings: list[str]) -> None:
        super().__init__(warnings)
        self._forecasts = forecasts
        self.symbols = frame_of(forecasts, SymbolForecast).drop(columns="horizons")
        rows = [
            {"symbol": each.symbol, "confidence": each.confidence} | plain(ahead)
            for each in forecasts
            for ahead in each.horizons
        ]
        self.horizons = frame_of(rows, HorizonForecast)

    def plot(self, symbol: str | None = None) -> "Figure":
        """Draw a symbol's term structure over its cone. A lone symbol need not be named."""
        from volmon._plot import draw_cone

        by_symbol = {each.symbol: each for each in self._forecasts}
        if symbol is None and len(by_symbol) == 1:
            [symbol] = by_symbol
        if symbol not in by_symbol:
            raise InputError(f"choose a symbol to plot from {listed(list(by_symbol))}")
        return draw_cone(by_symbol[symbol])

    def _lines(self) -> Iterable[str]:
        return forecast_lines(self._forecasts)
