"""What is visible and can be clicked, at each size of screen and of list. The tests share two browsers."""

import contextlib
import re

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import expect

from streamer.common.times import DAY
from streamer.market.observations import Tick
from streamer.web.symbol_view import FORECAST_BARS
from tests.browser import browser_page, can_be_clicked
from tests.servers import PATIENCE
from tests.streamer.daemon.harness import closes
from tests.streamer.web.harness import RECORD_NOTIFICATIONS, franc_named, site

expect.set_options(timeout=PATIENCE * 1000)
pytestmark = pytest.mark.asyncio(loop_scope="module")

PHONE, SCREENS = (360, 740), ((1280, 800), (1440, 790), (1920, 1080))
CUT = "nodes => nodes.filter(node => node.scrollWidth > node.clientWidth + 1).map(node => node.textContent)"
RECORD_TIME_LABELS = """
    globalThis.labels = new Set();
    const write = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        if (/^\\d{4}-/.test(text)) labels.add(text);
        write.call(this, text, ...place);
    };
"""
BOOK = {
    "positions": [{"symbol": symbol, "value": 100_000} for symbol in ("BTC/USD", "S0001", "UNLISTED")],
    "var_limit": 1000,
    "gross_limit": 400_000,
    "stress": {"crash": {"shocks": {"BTC/USD": "-30%"}}},
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def pages():
    caused = ("ERR_CONNECTION_REFUSED", "status of 502", "status of 400")
    async with browser_page(caused) as chromium, browser_page(engine="firefox") as firefox:
        for page in (chromium, firefox):
            await page.add_init_script(RECORD_TIME_LABELS + RECORD_NOTIFICATIONS)
        yield {"chromium": chromium, "firefox": firefox}


@contextlib.asynccontextmanager
async def visiting(page, address, size=SCREENS[0]):
    await page.set_viewport_size({"width": size[0], "height": size[1]})
    await page.goto(address)
    try:
        yield
    finally:
        await page.goto("data:,")


def crash(count, days):
    """Random walks that move together. On the last day BTC/USD falls 20%, S0001 rises 9% and 18 others fall 9%."""
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.007, (days, count)) + random.normal(0, 0.007, (days, 1))
    returns[-1, :20] = np.log([0.8, 1.09, *[0.91] * 18])[:count]
    names = ["BTC/USD", *(f"S{number:04}" for number in range(1, count))]
    rows = enumerate(np.exp(returns.cumsum(axis=0)).tolist(), 15_000)
    return [Tick(name, day * DAY, price) for day, row in rows for name, price in zip(names, row, strict=True)]


@pytest.mark.parametrize(("count", "days", "has_book"), [(1, 150, False), (35, 150, True), (5000, 45, False)])
async def test_the_first_screen_and_the_search_at_every_size(pages, count, days, has_book):
    config = {"groups": {"all": {}}, "portfolios": {"book": BOOK}} if has_book else {}
    async with site(**config) as served:
        await served.pour(crash(count, days))
        for page in pages.values():
            async with visiting(page, served.url):
                await expect(page.locator("#alerts .controls").first).to_be_visible()
                await expect(page.locator("#alerts-title")).to_have_text("Events" if count > 1 else "Alerts")
                await check_the_map(page, count)
                if has_book:
                    await check_the_book(page, served)
                for size in (*SCREENS, PHONE):
                    await check_the_lists(page, *size)
                await check_a_phone(page)
                if has_book:
                    await check_a_groups_alert(page, served)


async def check_the_lists(page, width, height):
    await page.set_viewport_size({"width": width, "height": height})
    await page.evaluate("scrollTo(0, 0)")
    assert await can_be_clicked(page.locator("#alerts li:first-child .controls button"))
    if (width, height) == PHONE:
        await page.locator("#ranking-panel").evaluate("node => node.scrollIntoView()")
    assert await can_be_clicked(page.locator("#search, #symbols tr:nth-child(-n + 4)"))
    assert await page.locator("html, .named, .named a, #heat a, .headline > *").evaluate_all(CUT) == []


async def check_the_map(page, count):
    await expect(page.locator("#symbols tr", has_text="BTC/USD")).to_contain_text("\N{MINUS SIGN}20.00%")
    if count == 1:
        await expect(page.locator("#heat-panel")).to_be_hidden()
        return
    for symbol, move, direction in (("BTC/USD", "\N{MINUS SIGN}20.00%", "down"), ("S0001", "+9.00%", "up")):
        tile = page.locator(f"#heat a[title^='{symbol} {move} in the last bar']")
        await expect(tile).to_have_attribute("data-direction", direction)
        assert await can_be_clicked(tile)
    await expect(page.locator("#heat a")).to_have_count(min(count, 600))
    assert ("the wildest 600 of 5,000" in await page.inner_text("#heat-note")) == (count == 5000)


async def check_the_book(page, served):
    [book] = await served.api("portfolios")
    use = f"{book['value_at_risk'] / 1000:,.0%}"
    await page.get_by_role("button", name=f"Book: {use} of a limit · 1 unpriced").click()
    await expect(page.locator("#portfolios")).to_be_in_viewport(ratio=1)
    await expect(page.locator("#portfolios .line")).to_have_text(
        [re.compile(f"value at risk.* of 1K{use}"), "gross value200K of 400K50%", re.compile("crash.*BTC/USD.30K")]
    )
    await expect(page.locator("#portfolios .rising")).to_contain_text("UNLISTED")


async def check_a_phone(page):
    field = page.locator("#new-silence [name=symbol]")
    await field.fill("BTC/USD, ETH/USD, DOGE*")
    assert await field.evaluate("node => node.scrollWidth <= node.clientWidth")
    await page.fill("#search", "btc")
    await page.evaluate("labels.clear()")
    await page.press("#search", "Enter")
    await expect(page.locator("#name")).to_be_in_viewport()
    await expect(page.locator("#charts canvas").first).to_be_visible()
    await expect(page.locator("#name")).to_have_text("BTC/USD")
    while not await page.evaluate("labels.size"):
        await page.wait_for_timeout(20)
    assert await page.evaluate("labels.size") >= 2


async def check_a_groups_alert(page, served):
    members = next(alert for alert in reversed(served.alerts) if alert.scope == "market").members
    alert = page.locator("#alerts li", has_text="moved with it").first
    await expect(alert).to_contain_text(f"{len(members)} moved with it")
    await alert.get_by_role("button", name=f"and {len(members) - 8} more").click()
    await expect(alert.locator(".members a")).to_have_text(members)


async def silenced(served):
    return sorted(each["symbol"] for each in await served.api("silences"))


@pytest.mark.parametrize("engine", ["chromium", "firefox"])
async def test_silences_do_what_was_asked_once(pages, engine):
    page = pages[engine]
    async with site() as served, visiting(page, served.url):
        await expect(page.locator("#absent")).to_contain_text("No prices have come yet")
        await page.get_by_role("button", name="Notify me").click()
        names = ("WMT", "DD", "JPM", "KO")
        ticks = franc_named(*names)
        calm, leaps = ticks[: -len(names)], {tick.symbol: tick for tick in ticks[-len(names) :]}
        # Two more are still warming up, so the list is too short for events.
        await served.pour([*calm, *(Tick(name, calm[-1].time, 1.0) for name in ("PFE", "MRK"))])

        field = page.get_by_label("Symbol or pattern")
        await field.fill("PFE, m")
        await expect(page.locator("#names option").first).to_have_attribute("value", "PFE, MRK")
        for typed in ("wmt", "DD ", "PFE,MRK", "DOGE*"):
            await field.fill(typed)
            await field.press("Enter")
            await expect(field).to_have_value("")
        assert await silenced(served) == ["DD", "DOGE*", "MRK", "PFE", "WMT"]
        await expect(page.locator("#silences .rising:not(:empty)")).to_have_text(
            "DOGE* matches nothing that the daemon watches now."
        )
        await expect(page.locator("#symbols tr", has_text="WMT")).to_contain_text("silenced")
        await expect(page.locator("#heat a.silenced")).to_have_count(2)

        await page.locator("#silences li", has_text=re.compile("^DD")).get_by_text("End").dblclick(delay=100)
        await expect(page.locator("#silences li")).to_have_count(4)
        assert await silenced(served) == ["DOGE*", "MRK", "PFE", "WMT"]

        await page.evaluate("told.length = 0")
        await served.pour([leaps["WMT"], leaps["JPM"]])
        alerts = page.locator("#alerts li[data-state=critical]")
        await expect(alerts.filter(has_text="WMT")).to_contain_text("Silenced until")
        assert [text.split()[0] for text in await page.evaluate("told")] == ["JPM"]

        await alerts.filter(has_text="JPM").get_by_text("Silence for 2 hours").focus()
        await served.pour([leaps["KO"]])
        await expect(alerts.first).to_contain_text("KO fell")
        await page.keyboard.press("Enter")
        await expect(alerts.filter(has_text="JPM")).to_contain_text("Silenced until")
        for _ in range(2):
            await served.session.post("/api/silences", json={"symbol": " JPM", "for": "2h"})
        assert await silenced(served) == ["DOGE*", "JPM", "MRK", "PFE", "WMT"]


async def test_a_phone_says_that_an_action_failed_until_the_monitor_is_back(pages):
    page = pages["chromium"]
    async with site() as served, visiting(page, f"{served.url}/#symbol=CHF", PHONE):
        await served.pour(franc_named("CHF"))
        toast = page.locator("#toast")
        for failure in (
            lambda route: route.abort("connectionrefused"),
            lambda route: route.fulfill(status=502, body="<p>"),
        ):
            await page.route("**/api/silences", failure)
            await page.get_by_text("Silence for 2 hours").click()
            await expect(toast).to_have_text("That may not have been done. The monitor does not answer.")
            await expect(toast).to_be_in_viewport(ratio=1)
            await page.unroute("**/api/silences")
            await page.evaluate("dispatchEvent(new Event('hashchange'))")  # It asks again at once.
            await expect(toast).to_be_hidden(timeout=4000)
        await page.locator("#back").click()
        await page.get_by_label("Symbol or pattern").fill("CHF")
        await page.get_by_label("For how long").fill("ever")
        await page.get_by_role("button", name="Silence", exact=True).click()
        await expect(toast).to_contain_text("That was not done. 'ever' is not a length of time")


async def test_a_symbols_list_has_its_own_alerts_by_their_dates_with_what_followed(pages):
    async with site(groups={"euro": {}}) as served:
        await served.pour(closes("2010", "2015-06", symbols=("CHF", "GBP", "JPY", "USD")))
        await served.daemon.desk.judge_outcomes()
        alerts = await served.api("alerts", symbol="CHF")
        own = [each for each in alerts if each["open"] or each["notices"][0]["symbol"] == "CHF"]
        assert 1 < len(own) < len(alerts)
        leap = (await served.api("history", symbol="CHF", since="2015-01-15"))["notices"][-1]
        followed = re.compile(rf"What followed: {leap['followed']['times_normal']:.0f}. normal over the next 10 bars")
        for page in pages.values():
            async with visiting(page, f"{served.url}/#symbol=CHF"):
                await expect(page.locator("#alerts li")).to_have_count(len(own))
                await expect(page.locator("#alerts li", has_text="fell 14.4%")).to_contain_text(followed)
                await page.get_by_role("button", name=f"Also {len(alerts) - len(own)} shared").click()
                await expect(page.locator("#alerts li")).to_have_count(len(alerts))
                dates = await page.locator("#alerts li[data-state=resolved] .headline small").all_inner_texts()
                assert dates == sorted(dates, reverse=True)


async def test_a_click_on_a_bar_says_why_it_did_or_did_not_alert(pages):
    async with site() as served:
        await served.pour(closes("2014-09-01", "2015-01-20", symbols=("CHF",)))
        bars = (await served.api("symbol", name="CHF"))["history"]
        leap, calm = bars["time"].index("2015-01-15"), bars["time"].index("2014-11-03")
        assert bars["pressure"][leap + 1] > 1 and "2015-01-16" not in {alert.time for alert in served.alerts}
        answers = {
            2: "It was warming up",
            calm: f"under the threshold: the strongest detector reached {bars['pressure'][calm]:.0%}",
            leap: "It alerted: CHF fell 14.4%",
            leap + 1: r"folded into the alert \w+ of 2015-01-15",
        }
        for page in pages.values():
            async with visiting(page, f"{served.url}/#symbol=CHF"):
                chart = page.locator("#charts .u-over").first
                width = (await chart.bounding_box())["width"]
                for bar, answer in answers.items():
                    await chart.click(position={"x": width * bar / (len(bars["time"]) + FORECAST_BARS - 1), "y": 9})
                    await expect(page.locator("#why")).to_have_text(
                        re.compile(f"{bars['time'][bar]}: .*{answer}", re.DOTALL)
                    )
                assert await can_be_clicked(page.locator("#why"))
