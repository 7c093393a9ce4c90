"""The page says what is so: as the bars scroll, when a feed or the token fails, and after a crash."""

import asyncio
import shutil

import pytest
from playwright.async_api import expect

from streamer.common.times import DAY
from streamer.daemon.inputs.demo_feed import franc_crisis, simulated_storm
from streamer.market.observations import Batch, Tick
from streamer.web.memory import PageMemory
from tests.browser import browser_page
from tests.servers import PATIENCE, eventually
from tests.streamer.daemon.harness import closes, setup
from tests.streamer.markets import raised, run
from tests.streamer.web.harness import (
    RECORD_NOTIFICATIONS,
    before_the_leap,
    franc_named,
    in_both_browsers,
    site,
    the_leap,
)

expect.set_options(timeout=PATIENCE * 1000)

RECORD_LABELS = """
    globalThis.labels = [];
    const write = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        if (/^\\d{4}-/.test(text)) labels.push(text);
        write.call(this, text, ...place);
    };
"""
LOST = ["ERR_CONNECTION", "ERR_INCOMPLETE_CHUNKED", "ERR_EMPTY_RESPONSE", "401"]


@in_both_browsers
async def test_the_time_axis_scrolls_with_the_bars(page):
    await page.add_init_script(RECORD_LABELS)
    async with site() as served:
        await served.pour(closes(last="2015-01-01"))
        await page.goto(f"{served.url}/#symbol=chf")
        await expect(page.locator("#about")).to_contain_text("2014-12-31")
        await expect(page.locator("#name")).to_have_text("CHF")
        await served.pour(closes(first="2015-01-01", last="2016-01-01"))
        await expect(page.locator("#about")).to_contain_text("2015-12-31")
        assert "2015-09" < await page.evaluate("labels.at(-1)") < "2016"
        await page.close()


@in_both_browsers
async def test_a_symbols_whole_history_is_listed_and_each_alert_opens_its_chart(page, monkeypatch):
    monkeypatch.setattr("streamer.web.memory.MOST_NOTICES", 4)
    await page.add_init_script(RECORD_LABELS)
    async with site() as served:
        await page.goto(served.url)
        await expect(page.locator("#link")).to_have_text("live")
        await served.pour(closes(last="2017-01-01"))
        own = {alert.id for alert in served.alerts if alert.symbol == "CHF"}
        await page.goto(f"{served.url}/#symbol=CHF")
        await expect(page.locator("#alerts li")).to_have_count(len(own))
        assert len(own) > 4
        await page.locator("#alerts li", has_text="fell 14.4% in a day").get_by_role("link").click()
        await expect(page.locator("#focus")).to_contain_text("The bars around 2015-01-15")
        assert "2015-02" < await page.evaluate("labels.at(-1)") < "2015-12"
        await page.close()
        assert {each["notices"][0]["symbol"] for each in await served.api("alerts", search="ch")} == {"CHF"}


async def test_the_header_is_not_live_without_a_feed(page):
    async with site() as served:
        await page.goto(served.url)
        await expect(page.locator("#link")).to_have_text("live")
        served.daemon.feeds["tap"].health("disconnected", "The broker has gone.")
        await expect(page.locator("#link")).to_have_text("no data")
        await expect(page.locator("#banner")).to_have_text("The feed tap is disconnected.")
        await page.close()


async def test_an_open_alert_does_not_hide_that_its_price_is_overdue(page, tmp_path):
    settings = {"state_dir": str(tmp_path)}
    franc = franc_named("CHF")
    # A price is overdue only while its market is open, so this one trades at weekends too, when the test may run.
    every_day = [Tick("CHF", franc[0].time + number * DAY, tick.price) for number, tick in enumerate(franc)]
    async with site(**settings) as served:
        await served.pour(every_day)
    async with site(**settings) as served:
        await page.goto(served.url)
        await expect(page.locator("#symbols .state")).to_have_text("alert · stale")
        await expect(page.locator("#overdue")).to_be_visible()
        await page.close()


async def test_an_alert_that_has_ended_still_shows_its_wildest_notice(page):
    async with site() as served:
        await served.pour(closes("1999", "2008-12", symbols=("JPY",)))
        await page.goto(served.url)
        await expect(page.locator("#alerts li").first.locator("p:not(:empty)")).to_contain_text(
            ["JPY fell 4.6%", "2008-10-24: JPY fell 5.6%", "no longer rising"]
        )
        await page.close()


async def test_a_new_token_ends_an_open_stream(monkeypatch):
    monkeypatch.setenv("OLD", "old-token")
    monkeypatch.setenv("NEW", "new-token")
    login = {"extra_http_headers": {"Authorization": "Bearer old-token"}}
    async with site(http={"listen": "0", "token": "${OLD}"}) as served, browser_page(LOST, **login) as page:
        await page.goto(served.url)
        await expect(page.locator("#link")).to_have_text("live")
        await served.daemon.reload(setup(http={"listen": "0", "token": "${NEW}"}))
        await expect(page.locator("#link")).to_have_text("signed out")


async def test_the_last_bar_allows_for_a_split(page):
    *before, last = closes(last="2015-01-15", symbols=("USD",))
    async with site(splits=["USD@2015-01-14=4"]) as served:
        await served.pour([*before, Tick("USD", last.time, before[-1].price * 1.01 / 4)])
        await page.goto(served.url)
        await expect(page.locator("#figures")).to_contain_text("+1.00% last bar")
        await page.close()


async def test_a_crash_keeps_the_charts_the_alerts_and_the_ranking(tmp_path):
    """A copy of the folder, made while the daemon runs, is what a kill leaves."""

    def saved_bars():
        (history := PageMemory()).load(tmp_path / "live")
        return len(history.charts.bars("CHF"))

    async with site(state_dir=str(tmp_path / "live")) as served:
        await served.pour(before_the_leap() + the_leap())
        before, alerts = await served.api("symbol", name="CHF"), await served.api("alerts")
        await eventually(lambda: saved_bars() == before["bars_kept"])
        await served.daemon.runner.checkpoint()
        await served.daemon.desk.keeper.flush()
        await served.daemon.store.flush()
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    async with site(state_dir=str(tmp_path / "killed")) as served:
        after = await served.api("symbol", name="CHF")
        assert after["history"] == before["history"] and after["unusual"] == pytest.approx(before["unusual"], 1e-5)
        assert await served.api("alerts") == alerts


async def test_a_groups_alert_lists_its_members(page):
    async with site(groups={"francs": {}}) as served:
        await served.pour(franc_named("A", "B", "C", "D"))
        await page.goto(served.url)
        alert = page.locator("#alerts li", has_text="market-wide").first
        await expect(alert.get_by_role("link")).to_have_text(["A", "B", "C", "D"])
        await alert.get_by_role("link", name="C").click()
        await expect(page.locator("#name")).to_have_text("C")
        await page.close()


async def test_a_new_alert_reaches_a_small_phone_and_its_notifications():
    async with browser_page(LOST, viewport={"width": 320, "height": 640}, is_mobile=True) as page:
        await page.add_init_script(RECORD_NOTIFICATIONS)
        async with site() as served:
            await served.pour(before_the_leap())
            await page.goto(served.url)
            await page.get_by_role("button", name="Notify me").click()
            await expect(page.locator("#heat a").first).to_be_visible()
            await served.pour(the_leap())
            await expect(page.locator("#heat a").first).to_contain_text("CHF")
            await expect(page.locator("#news")).to_contain_text("CHF fell 14.4%")
            assert any("CHF fell 14.4%" in text for text in await page.evaluate("told"))
            await page.locator("#news").click()
            await expect(page.locator("#notice")).to_be_visible()
            overflowing = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth + 1).length"
            assert await page.locator("html, figcaption, #figures small").evaluate_all(overflowing) == 0
            await page.locator("#back").click()
        await expect(page.locator("#link")).to_have_text("disconnected")
        await page.locator("#symbols tr", has_text="USD").click()
        await expect(page.locator("#name")).to_have_text("USD")
        await expect(page.locator("#absent")).to_have_text("Waiting for the monitor.")


def batches(tape, history):
    parts = (
        [tick for time in sorted(tape.ticks) if (time < tape.start) == past for tick in tape.ticks[time]]
        for past in (True, False)
    )
    return [Batch.of(part, dated=tape.dated, history=past) for part, past in zip(parts, (history, False), strict=True)]


def test_the_demos_alerts_are_those_of_a_replay():
    demo, replay = (run(*batches(franc_crisis(), history))[0].alerts for history in (True, False))
    earlier = {alert.id: alert for alert in replay if alert.time < "2015-01-15"}
    calm = {alert.symbol for alert in replay} - {alert.symbol for alert in earlier.values() if not alert.has_ended}
    calm -= {"JPY"}  # Its alert ended two weeks before. A warm start forgets that, and ends its next one sooner.
    assert calm >= {"CHF", "GBP", "USD"}  # A warm start leaves no alert open, so the others' first notices differ.
    expected = [alert for alert in replay if alert.symbol in calm and alert.id not in earlier]
    assert [alert for alert in demo if alert.symbol in calm] == expected != []


async def test_the_simulated_storm_alerts_and_is_forecast_to_settle():
    tape = simulated_storm()
    past, live = batches(tape, True)
    assert {alert.symbol for alert in raised(run(past, live)[0], "volatility")} == {"SIM-A", "SIM-B"}
    async with site() as served:
        until = sorted(tape.ticks).index(tape.start) + 120
        ticks = [tape.ticks[time][0] for time in sorted(tape.ticks)[until - 5000 : until]]
        served.daemon.queue.add_history(Batch.of(ticks, history=True))
        await asyncio.wait_for(served.daemon.queue.caught_up(), PATIENCE)
        detail = await served.api("symbol", name="SIM-A")
    ahead = detail["ahead"]
    assert ahead["volatility"][0] == pytest.approx(detail["hour_volatility"], 0.1)
    assert (
        ahead["volatility"][0] > ahead["volatility"][-1] > ahead["normal"][-1] == pytest.approx(detail["normal"], 0.2)
    )
