"""The report as a reader uses it: with a mouse, and on a phone."""

import re

import numpy as np
import pytest

from streamer.cli.app import main
from streamer.research.backtest.report import charts
from tests.browser import browser_page
from tests.streamer.markets import walk
from tests.streamer.research.backtest.tapes import QUICK, backtest, day, stormy, write_tape

PHONE = {"viewport": {"width": 320, "height": 700}, "has_touch": True, "is_mobile": True}
NOTE_LABELS = """
window.labels = [];
const fillText = CanvasRenderingContext2D.prototype.fillText;
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  const width = this.measureText(text).width;
  const left = x - width * ({ right: 1, center: 0.5 }[this.textAlign] ?? 0);
  const cut = left < 0 || left + width > this.canvas.width;
  labels.push({ chart: this.canvas.closest("[id]").id, text: `${text}`, cut });
  fillText.call(this, text, x, y);
};
"""
# The share of a chart's columns of pixels that hold a see-through colour whose channel `strongest` is the strongest.
TINTED = """([id, strongest]) => {
  const canvas = document.querySelector(`#${id} canvas`);
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const heights = new Array(width).fill(0);
  for (let at = 0; at < data.length; at += 4) {
    const [tint, alpha] = [data[at + strongest] - data[at + 1], data[at + 3]];
    if (tint > 60 && alpha > 30 && alpha < 70) heights[(at / 4) % width]++;
  }
  return heights.filter((height) => height > 10).length / width;
}"""


async def opened(page, out):
    await page.add_init_script(NOTE_LABELS)
    await page.goto((out / "report.html").as_uri())


async def labels(page, chart):
    return [label["text"] for label in await page.evaluate("labels") if label["chart"] == chart]


async def time_at(page, share):
    """What the legend says, this far across the chart of prices."""
    over = page.locator("#price .u-over")
    await page.evaluate("document.getElementById('market').scrollIntoView({ behavior: 'instant' })")
    await over.hover(position={"x": 1 + share * ((await over.bounding_box())["width"] - 2), "y": 50})
    await page.evaluate("new Promise(requestAnimationFrame)")
    return await page.locator("#price .u-value").first.inner_text()


async def drag(page, chart, start, end):
    """Draw a finger between these shares of a chart's width."""
    await page.locator(f"{chart} .u-over").scroll_into_view_if_needed()
    box = await page.locator(f"{chart} .u-over").bounding_box()
    finger = await page.context.new_cdp_session(page)
    for kind, shares in (("Start", [start]), ("Move", [(start + end) / 2]), ("Move", [end]), ("End", [])):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 60} for share in shares]
        await finger.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    out = tmp_path_factory.mktemp("thinned")
    prices = {"BIG": 1e6 * stormy(3000, 1), "SMALL": 1e-8 * stormy(3000, 2)}
    (out / "events.csv").write_text("".join(f"{day(bar)},<b>event {bar}\n" for bar in (75, 900, 1277, 1883, 2471)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(charts, "MOST_POINTS", 2000)
        return out, backtest(out, write_tape(out / "t.csv", prices), *QUICK, "--events", out / "events.csv")


async def test_a_miss_opens_on_its_own_day_and_zooming_in_stays_there(thinned, page):
    out, scores = thinned
    await opened(page, out)
    await page.click("[data-list=missed]")
    for number, miss in enumerate(scores["misses"][::-1][:3]):
        await page.locator("#list tbody tr").nth(number).click()
        assert await time_at(page, 0.5) == miss["time"]
        first, last = await time_at(page, 0), await time_at(page, 1)
        assert np.busday_count(first, miss["time"]) == np.busday_count(miss["time"], last)
    for _ in range(12):
        await page.click("#in")
    assert abs(np.busday_count(await time_at(page, 0.5), miss["time"])) <= 1


async def test_choosing_a_symbol_filters_the_lists_and_every_term_is_defined(thinned, page):
    out, scores = thinned
    await opened(page, out)
    for symbol in ("SMALL", "BIG"):
        await page.select_option("#symbol", symbol)
        assert set(await page.locator(".list td:nth-child(2)").all_inner_texts()) == {symbol}
    assert await page.locator("#events tbody tr", has_text="<b>event").count() == 5
    text = await page.inner_text("main")
    assert f"{len(scores['outcomes'])} in all: {scores['alerts']['volmon']['scored']} scored" in text
    assert "Too early is" in text
    assert "Too recent is" in text


@pytest.mark.parametrize("options", [PHONE, {}], ids=["phone", "desk"])
async def test_no_label_of_an_axis_is_cut(thinned, options):
    async with browser_page(**options) as page:
        await opened(page, thinned[0])
        for symbol in ("SMALL", "BIG"):
            await page.select_option("#symbol", symbol)
            for button in ("in", "later", "in", "in", "later", "in", "in", "in"):
                await page.dispatch_event(f"#{button}", "click")
        drawn = await page.evaluate("labels")
        assert len(drawn) > 100
        assert not [label for label in drawn if label["cut"]]


async def test_a_tape_without_times_is_shown_by_rows(tmp_path, page):
    prices = stormy(900)
    (tmp_path / "t.csv").write_text("close\n" + "\n".join(map(str, prices)))
    backtest(tmp_path, tmp_path / "t.csv", *QUICK, "--time-column", "none")
    await opened(page, tmp_path)
    assert not re.search(r"197\d", " ".join([await page.inner_text("main"), *await labels(page, "volatility")]))
    assert "row 2 to row 900" in await page.inner_text("header")
    listed = page.locator("#list tbody td").first
    await listed.click()
    assert await time_at(page, 0.5) == (row := await listed.inner_text())
    price = await page.locator("#price .u-value").nth(1).inner_text()
    assert float(price) == pytest.approx(prices[int(row.removeprefix("row ")) - 1], rel=1e-5)


async def test_absolute_moves_are_shown_in_their_own_units(tmp_path, page):
    spread = 100 * np.log(stormy(900) / 100)
    spread -= np.median(spread)
    scores = backtest(tmp_path, write_tape(tmp_path / "t.csv", {"X": spread}), *QUICK, "--moves", "absolute")
    await opened(page, tmp_path)
    assert any(label.startswith("-") for label in await labels(page, "price"))
    assert not any("%" in label for label in await labels(page, "volatility"))
    bar = [day(bar) for bar in range(900)].index(scores["outcomes"][-1]["time"])
    shown = await page.locator("#list tbody td").nth(4).inner_text()
    assert float(shown.replace("\N{MINUS SIGN}", "-")) == pytest.approx(spread[bar + 10] - spread[bar], rel=1e-3)


async def test_on_a_phone_a_finger_zooms_and_the_bands_show(tmp_path):
    backtest(tmp_path, write_tape(tmp_path / "t.csv", {"X": stormy(5000) * walk(5000, 0.001, 1)}))
    async with browser_page(**PHONE) as page:
        await opened(page, tmp_path)
        assert await page.evaluate(TINTED, ["price", 0]) * 270 >= 20  # columns, for 30 episodes
        assert await page.evaluate(TINTED, ["volatility", 2]) > 1 / 3
        middle = await time_at(page, 0.5)
        await drag(page, "#price", 0.55, 0.9)
        assert await time_at(page, 0) > middle


async def test_on_a_phone_nothing_scrolls_sideways_and_no_text_is_tiny(thinned, tmp_path):
    words = ["sweep", str(thinned[0] / "t.csv"), "--model", "rolling", "--detector", "default", "--processes", "1"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    async with browser_page(**PHONE) as page:
        for out in (tmp_path, thinned[0]):
            await opened(page, out)
            assert await page.evaluate("document.documentElement.scrollWidth") == 320
            wide = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.innerText)"
            assert await page.locator(".scroll, pre, section").evaluate_all(wide) == []
            sizes = "all => all.map(each => parseFloat(getComputedStyle(each).fontSize))"
            assert min(await page.locator("main *").evaluate_all(sizes)) >= 12
