"""volmon is a streaming volatility monitor: it takes prices, and gives estimates and alerts.

Nothing here prints. Each name is imported when it is first used, so that `import volmon` is quick.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from detectors import Detector, PriceBar, RecentBars
    from filters.variance_model import Bar, VarianceModel
    from streamer.common.errors import InputError
    from streamer.schema.records import Alert
    from volmon._backtest import Backtest, backtest
    from volmon._forecast import Forecast, forecast
    from volmon._monitor import Estimate, Monitor
    from volmon._read import read
    from volmon._replay import Replay, replay
    from volmon._risk import Risk, risk
    from volmon._sweep import Sweep, sweep
    from volmon._watch import watch
    from volmon._why import Explanation, why
else:
    _HOMES = {
        "detectors": ("Detector", "PriceBar", "RecentBars"),
        "filters.variance_model": ("Bar", "VarianceModel"),
        "streamer.common.errors": ("InputError",),
        "streamer.schema.records": ("Alert",),
        "volmon._backtest": ("Backtest", "backtest"),
        "volmon._forecast": ("Forecast", "forecast"),
        "volmon._monitor": ("Estimate", "Monitor"),
        "volmon._read": ("read",),
        "volmon._replay": ("Replay", "replay"),
        "volmon._risk": ("Risk", "risk"),
        "volmon._sweep": ("Sweep", "sweep"),
        "volmon._watch": ("watch",),
        "volmon._why": ("Explanation", "why"),
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(home), name))
        if name == "__version__":
            return import_module("importlib.metadata").version("volmon")
        raise AttributeError(f"module 'volmon' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__version__: str
__all__ = [
    "Alert",
    "Backtest",
    "Bar",
    "Detector",
    "Estimate",
    "Explanation",
    "Forecast",
    "InputError",
    "Monitor",
    "PriceBar",
    "RecentBars",
    "Replay",
    "Risk",
    "Sweep",
    "VarianceModel",
    "backtest",
    "forecast",
    "read",
    "replay",
    "risk",
    "sweep",
    "watch",
    "why",
]

# Without a handler, Python itself would print warnings. A program that sets up logging still gets them.
logging.getLogger("streamer").addHandler(logging.NullHandler())
logging.getLogger("filters").addHandler(logging.NullHandler())
