import numpy as np

from streamer.cli.app import main
from streamer.research.backtest.report.charts import drawn_bars
from tests.streamer.markets import walk
from tests.streamer.research.backtest.tapes import QUICK, backtest, stormy, track_of, write_tape

HOSTILE = ("<img src=x onerror=alert(1)>", "</script><script>alert(2)</script>", "=1+1")


async def test_a_report_opens_alone_and_symbols_stay_text(tmp_path, page):
    tape = write_tape(tmp_path / "t.csv", {name: stormy(700, seed) for seed, name in enumerate(HOSTILE)})
    scores = backtest(tmp_path / "out", tape, *QUICK)
    alone = (tmp_path / "out" / "report.html").rename(tmp_path / "alone.html")
    await page.goto(alone.as_uri())
    assert await page.locator("canvas").count() == 5
    assert await page.locator("img").count() == 0
    assert sorted(await page.locator("#symbol option").all_text_contents()) == sorted(HOSTILE)
    assert f"{scores['alerts']['sent']} alerts" in await page.inner_text("#findings")

    await page.locator("#list tbody tr", has_text=HOSTILE[0]).first.click()
    assert await page.input_value("#symbol") == HOSTILE[0]
    clicked = [each["time"] for each in scores["outcomes"] if each["symbol"] == HOSTILE[0]][-1]
    await page.locator("#price .u-over").hover()
    shown = await page.locator("#price .u-value").first.inner_text()
    assert abs(np.datetime64(shown) - np.datetime64(clicked)) <= np.timedelta64(4, "D")

    await page.click("[data-list=wrong]")
    wrong = sum(each["verdict"] == "wrong" for each in scores["outcomes"])
    assert await page.locator("#list tbody tr").count() == wrong

    await page.set_viewport_size({"width": 375, "height": 700})
    await page.reload()
    assert await page.evaluate("document.documentElement.scrollWidth") == 375


async def test_reports_of_a_sweep_and_of_tapes_with_nothing_in_them_open(tmp_path, page):
    tape = write_tape(tmp_path / "t.csv", {HOSTILE[0]: stormy(700)})
    assert main(["sweep", str(tape), "--model", "rolling", "--processes", "1", "--out", str(tmp_path)]) == 0
    await page.goto((tmp_path / "report.html").as_uri())
    assert 'model = "rolling"' in await page.inner_text("pre")
    for prices, words in ((walk(2), "Too short"), (walk(30), "Too short"), (np.full(200, 5.0), "no alert")):
        backtest(tmp_path, write_tape(tape, {"X": prices}), *QUICK)
        await page.reload()
        await page.click("#in")
        assert words in await page.inner_text("h1")


def test_a_thinned_chart_keeps_spikes_and_the_bars_around_alerts():
    price, volatility = np.ones((2, 1_000_000))
    price[123_457], price[765_433], volatility[500_001] = 2, 0.5, 9
    track = track_of(np.zeros(1_000_000), price=price, volatility=volatility)
    bars = drawn_bars(track, np.array([3, 400_000]), 5000)
    assert len(bars) <= 5000
    assert {0, 123_457, 765_433, 500_001, 999_999, *range(399_970, 400_031)} <= set(bars.tolist())
