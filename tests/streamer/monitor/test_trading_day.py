"""A daily bar that is built from ticks keeps its end as its `time`, and people are shown its trading day."""

import numpy as np
import pytest

from streamer.common.times import DAY, HOUR, iso_time
from streamer.market.observations import Batch, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.sinks.terminal import alert_line

FRIDAY = iso_time("2024-03-15T15:00:00Z")


@pytest.mark.parametrize(
    ("settings", "end"),
    [
        ({}, "2024-03-16T00:00:00Z"),
        ({"timezone": "America/New_York"}, "2024-03-16T04:00:00Z"),
        ({"timezone": "Europe/Berlin"}, "2024-03-15T23:00:00Z"),
        ({"calendar": "XNYS"}, "2024-03-15T20:00:00Z"),
    ],
)
def test_friday_is_shown_as_friday(settings, end):
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.005, 200)))
    ticks = [Tick("A", FRIDAY - (200 - day) * DAY + HOUR, price) for day, price in enumerate(prices.tolist())]
    monitor = Monitor(Settings(bar="1d", model="ewma", **settings))
    monitor.process(Batch.of(ticks, history=True))
    alerts = monitor.process(Batch.of([Tick("A", FRIDAY, 0.9 * ticks[-1].price)])).alerts + monitor.finish().alerts
    assert (alerts[-1].time, alerts[-1].day) == (end, "2024-03-15")
    assert alert_line(alerts[-1]).startswith("2024-03-15  ")
    assert monitor.status("A").day_of(iso_time(end), dated=False) == "2024-03-15"
