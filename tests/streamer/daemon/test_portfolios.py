import pytest
from playwright.async_api import expect

from streamer.config.inputs import with_inputs_read
from streamer.monitor.settings import PortfolioSettings, Settings
from tests.servers import eventually
from tests.streamer.daemon.harness import closes, running, samples
from tests.streamer.web.harness import site

TICKS = closes("2013", "2014")


@pytest.fixture
def book(tmp_path):
    (path := tmp_path / "book.csv").write_text("symbol,value\nUSD,1000000\n")
    return path


def configured(book, **more):
    settings = with_inputs_read(Settings(portfolios={"book": PortfolioSettings(positions=str(book), var_limit=30_000)}))
    return {"model": "ewma", "portfolios": settings.portfolios, **more}


def told(run, kind):
    return [alert for alert in run.alerts if alert.symbol == "book" and alert.kind == kind]


async def test_a_changed_file_is_priced_at_once_and_a_broken_one_changes_nothing(book, tmp_path):
    async with running(**configured(book, state_dir=str(tmp_path / "state"))) as run:
        await run.pour(TICKS)
        before, known = (await run.metrics())["portfolio_value_at_risk", "book"], len(told(run, "risk"))
        book.write_text("symbol,value\nUSD,5000000\n")
        await eventually(lambda: len(told(run, "risk")) > known)
        assert "above its limit of 30,000" in (alert := told(run, "risk")[-1]).message
        book.write_text("symbol,value\nUSD,lots\n")
        await eventually(lambda: told(run, "data"))
        assert "'lots' on line 2" in told(run, "data")[0].message
        assert (await run.metrics())["portfolio_value_at_risk", "book"] == pytest.approx(5 * before)
    book.write_text("symbol,value\nGBP,10\n")
    async with running(**configured(book, state_dir=str(tmp_path / "state"))) as run:
        await eventually(lambda: told(run, "risk") and told(run, "data"))
    assert (told(run, "risk")[0].id, told(run, "risk")[0].status) == (alert.id, "resolved")
    assert told(run, "data")[0].status == "resolved"


async def test_positions_show_on_the_page_but_not_to_a_foreign_host(book, page):
    book.write_text("symbol,value\nUSD,1000000\nGBP,-300000\n<b>,5\n")
    async with site(**configured(book, horizons=["10d"])) as run:
        await run.pour(TICKS)
        [entry] = await run.api("portfolios")
        await page.goto(run.url)
        await expect(page.locator("#portfolios")).to_contain_text("Left out, with no price: <b>.", timeout=10_000)
        await expect(page.locator("#portfolios")).to_contain_text(f"USD {entry['positions'][0]['share']:.0%}")
        for host, shown in ("localhost", True), ("evil.example", False):
            async with run.session.get(f"{run.url}/api/portfolios", headers={"Host": host}) as response:
                assert response.ok == shown
            async with run.session.get(f"{run.url}/metrics", headers={"Host": host}) as response:
                metrics = samples(await response.text())
            assert any(key[0] == "portfolio_risk_share" for key in metrics) == shown
            assert metrics["portfolio_value_at_risk_10d", "book"] == entry["horizons"][0]["value_at_risk"]
