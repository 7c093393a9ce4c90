"""A symbol whose prices are being dropped is never calm."""

import dataclasses

import numpy as np
import pytest

from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.monitor.losses import PATIENCE
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from tests.streamer.markets import MONDAY, batch, every, raised, run, sessions, walk

GOOD = batch(every(MINUTE, 600), walk(600, 0.001))
END = MONDAY + 600 * MINUTE
NEW_YORK = sessions(10, 5 * MINUTE, 14 * HOUR + 30 * MINUTE, 21 * HOUR)


def frozen():
    prices = walk(2000, 0.002)
    prices[1500:] = prices[1499]
    return batch(every(HOUR, 2000), prices, open=prices, high=prices * 1.001, low=prices * 0.999)


@pytest.mark.parametrize(
    ("events", "settings", "cause"),
    [
        ([GOOD, batch(every(MINUTE, 50, END), [np.nan] * 50)], {}, "not numbers"),
        ([GOOD, batch(every(MINUTE, 99, END), [np.nan, np.nan, GOOD.price[-1]] * 33)], {}, "not numbers"),
        ([GOOD, batch(every(MINUTE, 50, END), [0] * 50)], {"bar": "1m"}, "zero or less"),
        ([GOOD, batch(every(MINUTE, 50, END - 5 * HOUR), walk(50))], {}, "older than its latest"),
        ([batch(NEW_YORK - 12 * HOUR, walk(len(NEW_YORK), 0.001))], {"calendar": "XNYS"}, "--timezone"),
        ([batch(NEW_YORK - 12 * HOUR, walk(len(NEW_YORK), 0.001))], {"calendar": "XNYS", "bar": "5m"}, "--timezone"),
        ([frozen()], {}, "may have frozen"),
    ],
)
def test_a_replay_ends_by_naming_the_cause(events, settings, cause):
    output, monitor = run(*events, **settings)
    assert cause in raised(output, "data")[-1].message
    assert "is not being monitored" in raised(output, "data")[-1].message
    assert monitor.status("X").stale


def test_prices_after_hours_are_no_loss():
    times = sessions(10, 5 * MINUTE, 9 * HOUR, 24 * HOUR)
    for bar in None, "5m":
        output, monitor = run(batch(times, walk(len(times), 0.001)), calendar="XNYS", bar=bar)
        assert not raised(output, "data") and not monitor.status("X").stale


def live(monitor, minutes, lag, start=END):
    """Send a price each second, with a time that is `lag` behind the wall clock, and review every minute."""
    alerts = []
    for minute in range(minutes):
        now = start + minute * MINUTE
        alerts += monitor.process(batch(every(SECOND, 60, now - lag), GOOD.price[-1] * walk(60, 1e-5) / 100)).alerts
        alerts += monitor.review_losses(now + MINUTE).alerts
    return [alert for alert in alerts if alert.kind == "data"]


def test_a_clock_that_is_set_back_is_told_until_it_is_put_right():
    monitor, restarted = Monitor(Settings(bar="1m")), Monitor(Settings(bar="1m"))
    monitor.process(GOOD)
    (alert,) = live(monitor, 10, 5 * HOUR)
    assert "older than its latest, of 2024-01-08T09:59:00Z" in alert.message
    restarted.restore("X", monitor.save("X"))
    assert not restarted.review_losses(END + DAY).alerts and restarted.status("X").stale
    (ended,) = live(restarted, 3, 0, END + 10 * MINUTE)
    assert (ended.id, ended.status) == (alert.id, "resolved") and not restarted.status("X").stale


def test_prices_that_are_sent_again_after_a_break_are_no_loss():
    monitor = Monitor(Settings())
    monitor.process(GOOD)
    monitor.process(GOOD)
    assert not any(monitor.review_losses(END + HOUR + step * PATIENCE).alerts for step in range(5))


def test_the_alert_of_a_symbol_whose_history_is_rewritten_still_ends():
    monitor = Monitor(Settings(bar="1m"))
    monitor.process(GOOD)
    (alert,) = live(monitor, 10, 5 * HOUR)
    monitor.process(dataclasses.replace(GOOD, history=True, rewrites="all"))
    (ended,) = live(monitor, 3, 0, END + 10 * MINUTE)
    assert (ended.id, ended.status) == (alert.id, "resolved") and not monitor.status("X").stale
