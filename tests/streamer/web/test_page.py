import csv
import json
import signal
from urllib.parse import unquote

import numpy as np
from playwright.async_api import expect

from streamer.cli.app import main
from streamer.common.times import DAY, format_time
from streamer.market.observations import Tick
from tests.browser import browser_page
from tests.servers import PATIENCE, eventually, free_port, mosquitto
from tests.streamer.daemon.harness import closes, mqtt_client
from tests.streamer.web.harness import (
    AWKWARD_NAMES,
    before_the_leap,
    demo,
    franc_named,
    in_both_browsers,
    site,
    the_leap,
)

expect.set_options(timeout=PATIENCE * 1000)

# How many pixels of the volatility chart have one of the theme's colours.
PIXELS = """(name) => {
    const canvas = document.querySelectorAll("#charts canvas")[1];
    if (!canvas?.width) return 0;
    const hex = getComputedStyle(document.body).getPropertyValue(name).slice(1);
    const wanted = new Uint32Array(Uint8Array.from((hex + "ff").match(/../g), (pair) => parseInt(pair, 16)).buffer)[0];
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return new Uint32Array(pixels.buffer).filter((pixel) => pixel === wanted).length;
}"""
# Found and clicked in one step, since later alerts keep moving the list.
OPEN_ALERT = """(list, text) => {
    [...list.children].find((item) => item.textContent.includes(text)).querySelector("a").click();
}"""


async def drawn(page, colour):
    """Polled from here, since the page's content policy forbids the way that Playwright polls."""
    while not await page.evaluate(PIXELS, colour):
        await page.wait_for_timeout(50)


async def test_the_demo_opens_on_the_leap_among_ten_currencies_and_leads_to_its_symbol(page, tmp_path):
    with demo(tmp_path, "--speed", "8") as server:
        loads = []
        page.on("load", lambda loaded: loads.append(loaded))
        await page.goto(f"http://127.0.0.1:{server.port}")
        await expect(page.locator("#link")).to_have_text("live")
        leap = page.locator("#alerts li", has_text="14.4% in a day")
        await expect(leap).to_contain_text("2015-01-15")
        await expect(page.locator("#heat a")).to_have_count(10)
        await expect(page.locator("#heat a", has_text="CHF")).to_contain_text("\N{MINUS SIGN}14.40%")
        await page.locator("#alerts").evaluate(OPEN_ALERT, "14.4% in a day")
        await expect(page.locator("#name")).to_have_text("CHF")
        await expect(page.locator("#detectors")).to_contain_text("onset")
        await expect(page.locator("#beliefs")).to_contain_text("Tails are")
        await drawn(page, "--accent")
        await drawn(page, "--critical")
        assert len(loads) == 1

        await page.close()
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(PATIENCE) == 0
    assert "\x1b" not in server.log.read_text()


@in_both_browsers
async def test_the_page_turns_to_an_alert_and_shows_the_figures_of_the_monitor(page):
    async with site(groups={"euro": {"members": ["GBP", "USD", "JPY"]}}) as served:
        everyone = ("CHF", "GBP", "JPY", "USD")
        await served.pour(closes(last="2015-01-15", symbols=everyone))
        await page.goto(served.url)
        await expect(page.locator("#symbols tr", has_text="CHF")).to_contain_text("calm")
        await served.pour(closes(first="2015-01-15", last="2015-01-16", symbols=everyone))

        await expect(page.locator("#notice")).to_contain_text("CHF fell 14.4%")
        await expect(page.locator("#symbols tr").first).to_contain_text("CHFalert")
        franc = served.daemon.bus.rows["CHF"]
        await expect(page.locator("#figures")).to_contain_text(f"Volatility{100 * franc.volatility:#.3g}%")
        await expect(page.locator("#figures")).to_contain_text("Price1.028")
        [group] = (await served.daemon.runner.snapshot()).groups
        await expect(page.locator("#groups")).to_contain_text(f"Correlation{group.average_correlation:.2f}")
        await expect(page.locator("#feeds")).to_contain_text("tapconnected")

        await page.goto(f"{served.url}/#symbol=XAU")
        await expect(page.locator("#absent")).to_have_text("This symbol is not monitored.")
        await page.close()


async def test_the_page_says_when_it_is_cut_off_and_goes_on_after_a_restart(tmp_path):
    port, state = free_port(), str(tmp_path)
    async with browser_page(tolerated=["ERR_CONNECTION", "ERR_INCOMPLETE_CHUNKED", "ERR_EMPTY_RESPONSE"]) as page:
        async with site(port, state_dir=state) as served:
            await served.pour(before_the_leap() + the_leap())
            await page.goto(f"{served.url}/#symbol=CHF")
            await expect(page.locator("#standing")).to_have_text("alert")
        await expect(page.locator("#link")).to_have_text("disconnected")
        await expect(page.locator("#banner")).to_contain_text("These figures are from")

        async with site(port, state_dir=state) as served:
            await served.pour(closes(first="2015-01-16", last="2015-01-17"))
            await expect(page.locator("#about")).to_contain_text("2015-01-16")
            await expect(page.locator("#banner")).to_be_hidden()
            await expect(page.locator("#alerts")).to_contain_text("fell 14.4% in a day")
            await expect(page.locator("#figures")).to_contain_text("Times normal")
            await expect(page.locator("#figures")).to_contain_text("% last bar")


async def test_a_thousand_symbols_on_a_dark_phone():
    prices = np.exp(np.random.default_rng(0).normal(0, 0.01, (25, 1000)).cumsum(axis=0)).tolist()
    ticks = [Tick(f"S{number:03}", day * DAY, row[number]) for day, row in enumerate(prices) for number in range(1000)]
    phone = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "color_scheme": "dark"}
    async with site() as served, browser_page(**phone) as page:
        await served.pour(ticks)
        await page.goto(served.url)
        await expect(page.locator("#shown")).to_have_text("50 of 1,000")
        await expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 23)")
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await page.get_by_text("Show more").click()
        await expect(page.locator("#symbols tr")).to_have_count(100)

        await page.get_by_role("searchbox").fill("s987")
        await expect(page.locator("#symbols a")).to_have_text(["S987"])
        await page.locator("#symbols tr").click()
        await expect(page.locator("#name")).to_have_text("S987")
        await drawn(page, "--accent")
        await expect(page.locator("#ranking")).to_be_hidden()
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await page.locator("#back").click()
        await expect(page.locator("#ranking")).to_be_visible()


@in_both_browsers
async def test_a_name_stays_text_in_the_page_the_labels_and_the_topics(page, tmp_path):
    with mosquitto(tmp_path) as broker:
        sinks = [{"type": "mqtt", "url": f"mqtt://127.0.0.1:{broker.port}"}]
        async with mqtt_client(broker, "volmon/alerts/+") as (_, received), site(sinks=sinks) as served:
            await served.pour(franc_named(*AWKWARD_NAMES))
            await page.goto(served.url)
            metrics = await served.metrics()
            for name in AWKWARD_NAMES:
                await page.locator("#symbols").get_by_role("link", name=name, exact=True).click()
                await expect(page.locator("#name")).to_have_text(name)
                await expect(page.locator("#notice")).to_contain_text(f"{name} fell 14.4%")
                await expect(page.locator("#alerts")).to_contain_text(f"{name} fell 14.4%")
                assert metrics["alert_firing", name] == 1
            assert await page.locator("main img").count() == 0
            await page.close()
            await eventually(lambda: len(received) == len(served.alerts))
    topics = {unquote(topic.removeprefix("volmon/alerts/")): json.loads(body)["symbol"] for topic, body in received}
    assert topics == {name: name for name in AWKWARD_NAMES}


def test_a_name_is_no_formula_in_the_estimates(tmp_path):
    with (tape := tmp_path / "tape.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(format_time(tick.time, True), tick.symbol, tick.price) for tick in franc_named(*AWKWARD_NAMES)]
        csv.writer(file).writerows([("time", "symbol", "price"), *rows])
    assert main(["replay", str(tape), "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "estimates.csv").open(newline="", encoding="utf-8") as file:
        assert {row["symbol"] for row in csv.DictReader(file)} == {AWKWARD_NAMES[0], "'=1+1", AWKWARD_NAMES[2]}
