"""A made-up market of nine symbols, with a crash of them all and a crash of one."""

import numpy as np

from streamer.common.times import format_time
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import GroupSettings, Settings
from streamer.research.replay import replay
from streamer.schema.records import Output
from tests.streamer.markets import weekdays

SYMBOLS, DAYS = tuple("ABCDEFGHI"), 330
MARKET_DAY, OWN_DAY = 200, 290
TIMES = weekdays(DAYS)


def prices():
    random = np.random.default_rng(3)
    returns = 0.008 * (random.standard_normal((DAYS, 1)) + random.standard_normal((DAYS, len(SYMBOLS))))
    returns[MARKET_DAY] -= 0.09
    returns[OWN_DAY, 2] -= 0.15
    return 100 * np.exp(returns.cumsum(axis=0))


def as_batch(table, times=TIMES, **flags):
    day, symbol = np.nonzero(~np.isnan(table))
    return Batch(SYMBOLS, symbol, times[day], table[day, symbol], **{"dated": True} | flags)


def monitor(settings=None, **group):
    return Monitor(Settings(groups={"all": GroupSettings(**group)}, **settings or {}))


def play(events, watcher=None):
    return joined(replay(events, watcher or monitor()))


def joined(outputs):
    outputs = list(outputs)
    return Output(
        *(
            [item for one in outputs for item in getattr(one, name)]
            for name in ("rows", "alerts", "groups", "portfolios")
        )
    )


def raised_on(output, day):
    time = format_time(int(TIMES[day]), True)
    return [alert for alert in output.alerts if alert.time == time and alert.status in ("firing", "escalated")]
