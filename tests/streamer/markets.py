"""Made-up markets, and a short way to run them through a monitor."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from streamer.common.times import DAY
from streamer.config.assembly import tape_options
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.replay import replay
from streamer.schema.records import Output

MONDAY = pd.Timestamp("2024-01-08").value


def walk(count, sigma=0.01, seed=0):
    """Prices whose log returns are normal. `sigma` may be an array."""
    return 100 * np.exp(np.cumsum(sigma * np.random.default_rng(seed).standard_normal(count)))


def batch(time, price, symbol="X", **columns):
    time = np.asarray(time, np.int64)
    return Batch([symbol], np.zeros(len(time), np.int64), time, np.asarray(price, np.float64), **columns)


def weekdays(count, start="2015-01-05"):
    return pd.bdate_range(start, periods=count).as_unit("ns").asi8


def daily(prices, symbol="X", **columns):
    return batch(weekdays(len(prices)), prices, symbol, dated=True, **columns)


def every(length, count, start=MONDAY):
    return start + length * np.arange(count)


def sessions(days, length, opens, closes, start="2024-01-08"):
    """The ends of the bars of a market that trades on weekdays, between two times of day."""
    return (weekdays(days, start)[:, None] + np.arange(opens + length, closes + 1, length)).ravel()


def part(whole, chosen):
    columns = ("symbol", "time", "price", "id", "open", "high", "low")
    return replace(
        whole, **{name: getattr(whole, name)[chosen] for name in columns if getattr(whole, name) is not None}
    )


def pieces(whole, cuts):
    return [part(whole, slice(*ends)) for ends in itertools.pairwise([0, *sorted(cuts), len(whole)])]


def merged(*batches):
    """One-symbol batches as one, in order of time."""
    symbol = np.concatenate([np.full(len(each), number) for number, each in enumerate(batches)])
    time, price = (np.concatenate([getattr(each, name) for each in batches]) for name in ("time", "price"))
    whole = Batch([each.symbols[0] for each in batches], symbol, time, price, dated=batches[0].dated)
    return part(whole, np.argsort(time, kind="stable"))


def gathered(outputs):
    whole = Output()
    for output in outputs:
        whole.rows += output.rows
        whole.alerts += output.alerts
    return whole


def run(*events, **settings):
    """All that the events give, and the monitor after them."""
    monitor = Monitor(Settings(**settings))
    return gathered(replay(events, monitor)), monitor


def run_tape(path, **settings):
    return run(*Tapes([path], tape_options(Settings(**settings))), **settings)


def column(output, name):
    return np.array([getattr(row, name) for row in output.rows])


def raised(output, kind):
    return [alert for alert in output.alerts if alert.kind == kind and alert.status in ("firing", "escalated")]


def dropped(monitor):
    return {reason: count for reason, count in monitor.dropped.items() if count}


def same(one, other):
    """Whether two outputs are equal to the last bit, NaN included."""
    return repr(one) == repr(other)


def time_of_day(times):
    return np.asarray(times) % DAY
