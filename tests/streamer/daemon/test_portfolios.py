import email.policy
import time
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from playwright.async_api import expect

from streamer.common.times import DAY
from streamer.config.inputs import with_inputs_read
from streamer.daemon.scheduled import position_files
from streamer.monitor.settings import PortfolioSettings, Settings
from tests.servers import eventually, free_port
from tests.streamer.daemon.harness import closes, running, samples
from tests.streamer.web.harness import site

TICKS = closes("2013", "2014")


@pytest.fixture
def book(tmp_path):
    (path := tmp_path / "book.csv").write_text("symbol,value\nUSD,1000000\n")
    return path


@pytest.fixture(autouse=True)
def _short_wait(monkeypatch):
    monkeypatch.setattr(position_files, "_DOUBTFUL_SECONDS", 0.5)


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
        await expect(page.locator("#portfolios")).to_contain_text(
            "Left out, for want of a price or a forecast: <b>.", timeout=10_000
        )
        await expect(page.locator("#portfolios")).to_contain_text(f"USD {entry['positions'][0]['share']:.0%}")
        for host, shown in ("localhost", True), ("evil.example", False):
            async with run.session.get(f"{run.url}/api/portfolios", headers={"Host": host}) as response:
                assert response.ok == shown
            async with run.session.get(f"{run.url}/metrics", headers={"Host": host}) as response:
                metrics = samples(await response.text())
            assert any(key[0] == "portfolio_risk_share" for key in metrics) == shown
            assert metrics["portfolio_value_at_risk_10d", "book"] == entry["horizons"][0]["value_at_risk"]


WHOLE_FILE = "symbol,value\nGBP,1000\nUSD,5000000\n"


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (WHOLE_FILE, WHOLE_FILE[:-4], "cut off inside a line"),
        (WHOLE_FILE, "symbol,value\nGBP,20", "cut off inside a line"),
        (WHOLE_FILE, "symbol,value\n", "a header but no positions"),
        (WHOLE_FILE + "Total,5001000\n", "symbol,value\nGBP,1000\n", "its last holding and its total"),
    ],
)
def test_a_file_that_was_cut_off_is_waited_for_and_then_refused(book, before, after, words):
    book.write_text(before)
    files = position_files.BookFiles(configured(book)["portfolios"]["book"])
    files.take(files.poll(0) or files.poll(0.25))
    book.write_text(after)
    assert [files.poll(10), files.poll(10.25)] == [None, None]
    assert words in files.poll(11)
    assert files.poll(12) is None
    book.write_text(before.replace("1000\n", "2000\n"))
    assert (files.poll(20) or files.poll(20.25)).positions[0].value == 2000


async def test_a_book_that_loses_a_holding_says_so_with_the_end_of_its_limit_alert(book):
    book.write_text(WHOLE_FILE)
    async with running(**configured(book)) as run:
        await run.pour(TICKS)
        book.write_text("symbol,value\nGBP,3000\n")
        await eventually(lambda: told(run, "data"))
    change = "dropped USD; changed GBP from 1,000 to 3,000."
    assert told(run, "data")[0].message == f"book has new positions: {change}"
    assert (told(run, "risk")[-1].status, told(run, "risk")[-1].message.endswith(change)) == ("resolved", True)


async def test_the_daily_risk_message_reaches_a_mail_server(book):
    async def take(server, session, envelope):
        mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    mails, port = [], free_port()
    server = Controller(SimpleNamespace(handle_DATA=take), hostname="127.0.0.1", port=port)
    url = f"mailto://example.com:{port}?smtp=127.0.0.1&from=volmon@example.com&to=desk@example.com"
    book.write_text("symbol,value\nUSD,5000000\nGBP,1000000\nZZ,2000000\n")
    server.start()
    try:
        sinks = [{"type": "apprise", "url": url, "kinds": ["digest"]}]
        async with running(**configured(book, digest={"at": "07:30"}, sinks=sinks)) as run:
            await run.daemon.desk.send_digest_if_due()
            rows = []
            for days, ticks in (1, TICKS[:-6]), (2, TICKS[-6:]):
                await run.pour(ticks)
                await run.daemon.desk.send_digest_if_due(time.time_ns() + days * DAY)
                await eventually(lambda: len(mails) == days)  # noqa: B023
                rows += run.daemon.live.monitor.groups.books()
    finally:
        server.stop()
    price = {(tick.symbol, day): tick.price for day in (-3, -2, -1) for tick in TICKS[3 * day :][:3]}
    profit = sum(
        value * (price[symbol, day] / price[symbol, day - 1] - 1)
        for symbol, value in (("USD", 5e6), ("GBP", 1e6))
        for day in (-2, -1)
    )
    before, risk = (row.value_at_risk for row in rows)
    text = mails[1].get_body(("plain",)).get_content()
    assert (mails[1]["To"], mails[1]["Subject"][:13]) == ("desk@example.com", "volmon digest")
    for words in (
        f"value at risk {risk:,.0f} ({risk - before:+,.0f} since the last digest)",
        f"Profit and loss of {profit:+,.0f} since",
        f"The value at risk, {risk:,.0f}, is above the limit of 30,000.",
        f"Limit on value at risk: {risk / 30_000:.0%} in use",
        "Most of the risk comes from USD (",
        "a forecast: ZZ.",
        "75% of the gross is priced.",
    ):
        assert words in text
