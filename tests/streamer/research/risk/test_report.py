"""The risk report, as a reader sees it."""

import json

import numpy as np
import pandas as pd
from playwright.async_api import expect

from streamer.cli.app import main
from streamer.research.risk import report
from tests.browser import browser_page
from tests.streamer.research.backtest.test_report_in_use import NOTE_LABELS, PHONE, drag, labels

# How many pixels of the chart have exactly one of the theme's colours.
PIXELS = """(name) => {
    const canvas = document.querySelector("#chart canvas");
    const hex = getComputedStyle(document.body).getPropertyValue(name).slice(1);
    const wanted = new Uint32Array(Uint8Array.from((hex + "ff").match(/../g), (pair) => parseInt(pair, 16)).buffer)[0];
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return new Uint32Array(pixels.buffer).filter((pixel) => pixel === wanted).length;
}"""


async def test_a_long_chart_has_every_breach_and_follows_a_finger_and_the_theme(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_STRETCHES", 50)
    names = [f"S{number}" for number in range(17)]
    returns = np.random.default_rng(0).normal(0, 0.005, (800, len(names)))
    returns[400::20] -= 0.02  # These falls are too frequent for the model, so that its tests fail.
    days = pd.bdate_range("2020-01-01", periods=len(returns), name="date")
    pd.DataFrame(np.exp(returns.cumsum(axis=0)), days, names).to_csv(tape := tmp_path / "tape.csv")
    (book := tmp_path / "book.csv").write_text("symbol,value\n" + "".join(f"{name},1000\n" for name in names))
    flags = ["--positions", book, "--model", "ewma", "--var-limit", 10, "--out", tmp_path / "out"]
    assert main(["risk", str(tape), *map(str, flags)]) == 0
    summary = json.loads((tmp_path / "out/risk.json").read_text())

    async with browser_page(**PHONE) as page:
        await page.add_init_script(NOTE_LABELS)
        await page.goto((tmp_path / "out/report.html").as_uri())
        times, _, _, breaches = json.loads(await page.text_content("#data"))["columns"]
        assert len(times) < 200 and times[0] < days[40].timestamp() and times[-1] == days[-1].timestamp()
        assert sum(each is not None for each in breaches) == summary["backtest"]["models"]["volmon"]["breaches"] > 0
        await expect(page.locator("main")).to_contain_text("with every breach")
        await expect(page.locator("#warnings li")).to_have_text(summary["warnings"])
        await expect(page.locator("section", has_text="Where it comes from").locator("tbody tr")).to_have_count(17)
        kupiec = page.locator("tr", has_text="Kupiec").locator("td").nth(1)
        await expect(kupiec).to_have_css("color", "rgb(201, 42, 55)")
        await expect(page.locator("tr", has_text="Basel").locator("td").nth(1)).to_have_css("color", "rgb(201, 42, 55)")
        assert await page.evaluate("document.documentElement.scrollWidth") == 320

        await page.evaluate("labels.length = 0")
        await drag(page, "#chart", 0.5, 0.6)
        await page.emulate_media(color_scheme="dark")
        while not await page.evaluate(PIXELS, "--critical"):
            await page.wait_for_timeout(20)
        drawn = " ".join(await labels(page, "chart"))
        assert "2021" in drawn and "2020" not in drawn and "/" not in drawn
