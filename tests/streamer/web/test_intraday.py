import pytest
from playwright.async_api import expect

from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.observations import Tick
from tests.streamer.markets import MONDAY
from tests.streamer.research.backtest.test_storms import stormy_days
from tests.streamer.web.harness import site


def ticks_into_a_storm():
    times, prices = stormy_days(8, 5 * MINUTE)
    count = int((times <= MONDAY + 7 * DAY + 12 * HOUR + 40 * MINUTE).sum())
    return [Tick("X", *tick) for tick in zip(times[:count].tolist(), prices[:count].tolist(), strict=True)]


async def test_the_page_and_the_api_give_the_next_hour_against_normal(page):
    async with site() as served:
        await served.pour(ticks_into_a_storm(), dated=False)
        [entry], symbol = (await served.api("overview"))["symbols"], await served.api("symbol", name="X")
        row = served.daemon.bus.rows["X"]
        assert (entry["volatility"], entry["hour_volatility"]) == (row.volatility, row.hour_volatility)
        assert entry["times_normal"] == symbol["times_normal"] == pytest.approx(row.hour_volatility / row.normal)
        drawn = entry["hour_sparkline"][-1], symbol["history"]["hour_volatility"][-1], symbol["history"]["normal"][-1]
        assert drawn == pytest.approx((row.hour_volatility, row.hour_volatility, row.normal), rel=1e-4)
        assert max(detector["pressure"] for detector in symbol["detectors"]) == pytest.approx(row.pressure)
        named = await served.metrics()
        assert any("hour_volatility" in str(name) for name in named)  # which the Prometheus rules read

        await page.goto(f"{served.url}/#symbol=X")
        await expect(page.locator("#symbols")).to_contain_text(f"{row.hour_volatility:.0%}{row.times_normal:.1f}")
        await expect(page.locator("#figures")).to_contain_text(f"{row.hour_volatility:.0%}next hour")
        await expect(page.locator("#charts")).to_contain_text("Next hour's volatility")


async def test_an_alert_inside_an_open_bar_shows_at_once():
    async with site(bar="4h") as served:
        times, prices = stormy_days(14, 5 * MINUTE, ())
        prices[-20:] *= 0.9
        ticks = [Tick("X", *tick) for tick in zip(times.tolist(), prices.tolist(), strict=True)]
        await served.pour(ticks[:-10], dated=False)
        assert not served.daemon.bus.rows["X"].firing
        assert (await served.api("overview"))["symbols"][0]["state"] == "alert"
