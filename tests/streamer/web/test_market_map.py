"""The figures behind the map: each series' move, each currency's, and the coming releases."""

import itertools

import numpy as np
import pytest
from playwright.async_api import expect

from streamer.common.times import DAY, HOUR, MINUTE, format_time
from streamer.market.observations import Tick
from streamer.schema.portfolios import ScheduledEvent
from tests.browser import can_be_clicked
from tests.servers import PATIENCE
from tests.streamer.web.harness import site

expect.set_options(timeout=PATIENCE * 1000)

START = 19_730 * DAY  # a Monday
TIMES = np.arange(START, START + 3 * DAY, 5 * MINUTE).tolist()
CURRENCIES = ("EUR", "GBP", "USD", "JPY")


async def test_a_currency_list_shows_who_moved_and_what_is_coming(page):
    values = np.random.default_rng(0).normal(0, 0.0002, (len(TIMES), len(CURRENCIES))).cumsum(axis=0)
    values[-3:, 1] += 0.008
    pairs = {
        CURRENCIES[base] + CURRENCIES[quote]: np.exp(values[:, base] - values[:, quote]).tolist()
        for base, quote in itertools.combinations(range(len(CURRENCIES)), 2)
    }
    schedule = [ScheduledEvent(TIMES[-1] + hours * HOUR, False, name) for hours, name in ((-5, "Past"), (2, "<b>CPI"))]
    async with site(schedule=schedule, tags={"Euro": ["EUR*"], "Cable": ["GBPUSD"]}) as served:
        ticks = [Tick(name, time, prices[bar]) for bar, time in enumerate(TIMES) for name, prices in pairs.items()]
        await served.pour(ticks, dated=False)
        await page.goto(served.url)
        last = TIMES.index(served.daemon.bus.rows["GBPUSD"].time)
        hour = values[last] - values[last - 12]
        moves = sorted(zip(np.expm1(hour - hour.mean()), CURRENCIES, strict=True), reverse=True)
        await expect(page.locator("#currencies li")).to_have_text(
            [f"{name} {move:+.2%}".replace("-", "\N{MINUS SIGN}") for move, name in moves]
        )
        assert moves[0][1] == "GBP"
        await expect(page.locator("#heat a", has_text="GBPUSD")).to_contain_text(f"{np.expm1(hour[1] - hour[2]):+.2%}")
        await expect(page.locator("#heat-note")).to_contain_text("move in the last hour,")
        await expect(page.locator("#releases li")).to_have_text(
            [f"{format_time(schedule[1].time)[:16].replace('T', ' ')} UTC <b>CPI"]
        )
        await expect(page.locator("#heat h3")).to_have_text(["Cable", "Euro", "Others"])
        await expect(page.locator("#heat section", has_text="Euro").locator("a")).to_have_count(3)

        event = next(each for each in served.daemon.outbox.all_open.values() if each.driver == "GBP")
        assert (await served.metrics())["event_members", event.budget, "GBP"] == 3
        assert not any("driver" in each["notices"][0] for each in await served.api("alerts"))
        await expect(page.locator("#alerts .headline a", has_text="GBPUSD")).to_have_count(0)
        await page.get_by_role("button", name="by symbol").click()
        await expect(page.locator("#alerts .headline a", has_text="GBPUSD").first).to_be_attached()
        row = page.locator("#alerts li").first
        await expect(page.locator("#alerts-title")).to_have_text("Events")
        await expect(row.get_by_role("link")).to_have_text(["GBP", *event.members])
        assert await can_be_clicked(row.get_by_role("link"))
        await served.session.post("/api/silences", json={"symbol": event.members[0], "for": "1h"})
        assert not (await served.api("alerts", events=1))[0]["silenced"]
        await row.get_by_text("Silence GBP for 2 hours").click()
        await expect(page.locator("#toast")).to_contain_text("Silenced GBP until")
        assert (await served.api("alerts", events=1))[0]["silenced"]
        await page.close()


async def test_a_split_within_the_hour_is_no_move():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.001, len(TIMES)).cumsum())
    times = TIMES[: 2 * 288 + 6]
    ticks = [
        Tick("X", time, price / (4 if time >= START + 2 * DAY else 1))
        for time, price in zip(times, prices, strict=False)
    ]
    async with site(splits=[f"X@{format_time(START + 2 * DAY, True)}=4"]) as served:
        await served.pour(ticks, dated=False)
        [entry] = (await served.api("overview"))["symbols"]
    assert entry["price"] < 30 and entry["move"] == pytest.approx(0, abs=0.01)
