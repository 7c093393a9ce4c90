"""This module compiles ahead of time, by running made-up prices along every path that the settings can take."""

from typing import Any

import numpy as np

from streamer.common.times import DAY, MINUTE
from streamer.config.assembly import build_monitor
from streamer.config.resolving import resolve_config
from streamer.market.observations import Batch
from streamer.monitor.engine.stage import Trial
from streamer.research.replay import replay

_START = 18_000 * DAY
_SYMBOLS = ("A", "B", "C")
_BARS = 450  # enough for every model to warm up


def compile_model(model: str) -> None:
    """Compile for daily closes, alone, in a group and in a portfolio, and for ticks that are gathered into bars."""
    rules: dict[str, Any] = {"model": model, "above": ("3x",), "move": "5%/1d", "splits": ("2000-01-03=2",)}
    news = [{"time": _START, "dated": True, "name": "news"}]
    _run(DAY, horizons=("5d",), groups={"all": {}}, implied="A", implied_gap=0.1, **rules)
    _run(DAY, model=model, portfolios={"book": {"positions": [{"symbol": symbol, "units": 1} for symbol in _SYMBOLS]}})
    _run(MINUTE // 2, horizons=("1h",), bar="1m", schedule=news, **rules)


def _run(spacing: int, **settings: Any) -> None:
    count = _BARS * (1 if spacing == DAY else 2)
    random = np.random.default_rng(0)
    moves = (random.normal(size=(count, 1)) + random.normal(size=(count, len(_SYMBOLS)))) * np.sqrt(spacing / DAY)
    prices = 100 * np.exp(np.cumsum(0.01 * moves, axis=0)).ravel()
    times = np.repeat(_START + spacing * np.arange(count), len(_SYMBOLS))
    batch = Batch(_SYMBOLS, np.tile(np.arange(len(_SYMBOLS)), count), times, prices, dated=spacing == DAY)
    monitor = build_monitor(resolve_config(**settings), trials=[Trial()])
    for _ in replay([batch], monitor):
        monitor.status_table()
