"""The desk's commands, its routes and its part of the page."""

import asyncio
import io
import json
import zipfile
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from aiohttp import web
from playwright.async_api import expect

from streamer.cli.app import main
from streamer.config.file import load_config
from tests.browser import browser_page
from tests.servers import eventually, mosquitto
from tests.streamer.daemon.harness import Hook, closes, lines_of, mqtt_client, running
from tests.streamer.desk.stand_ins import Chat
from tests.streamer.web.harness import site

SILENCE = {"symbol": "DOGE*", "for": "2h"}


@pytest.fixture
def volmon(capsys):
    async def command(*words, status=0):
        capsys.readouterr()
        assert await asyncio.to_thread(main, list(map(str, words))) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return command


async def test_init_writes_a_configuration_whose_sinks_test_alert_tries(tmp_path, volmon):
    path = tmp_path / "volmon.toml"
    with mosquitto(tmp_path) as broker:
        async with Chat() as phone, mqtt_client(broker, "volmon/#") as (_, received):
            sinks = [phone.sink()["url"], f"file:{tmp_path}/out", f"mqtt://127.0.0.1:{broker.port}", Hook().url]
            await volmon("init", "--feed", "kraken:BTC/USD", *(f"--sink={sink}" for sink in sinks), "--out", path)
            said = await volmon("test-alert", "--config", path, status=1)
            await eventually(lambda: received)
    assert [line.split()[0] for line in said.splitlines()] == ["took", "took", "took", "FAILED"] and "refused" in said
    assert phone.titles == ["TEST from volmon"] and lines_of(tmp_path / "out")[0]["test"] is True
    assert [topic for topic, _ in received] == ["volmon/alerts/TEST"]
    assert "there already" in await volmon("init", "--feed", "kraken:BTC/USD", "--out", path, status=2)


async def test_init_takes_answers_and_writes_nothing_that_would_not_run(tmp_path, volmon, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO("coinbase:SOL-USD\n\nEurope/Berln\ncoinbase:SOL-USD\n\nAsia/Tokyo\n"))
    assert "Europe/Berlin" in await volmon("init", status=2) and not [*tmp_path.iterdir()]
    await volmon("init")
    config = load_config("volmon.toml")
    assert (config.feeds[0].symbols, config.sinks[0].timezone) == (("SOL-USD",), "Asia/Tokyo")


async def test_init_asks_again_on_a_terminal_and_keeps_the_earlier_answers(tmp_path, volmon, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "closes.csv").touch()
    answers = iter(["closes.csv", "file:closes.csv, kraken:BTC/USD", "terminal, file:out", "Berlin", "Europe/Berlin"])
    monkeypatch.setattr("sys.stdin", SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr("streamer.cli.live.init.prompt", lambda *_: next(answers))
    said, config = await volmon("init"), load_config("volmon.toml")
    assert "write file:closes.csv" in said and "no time zone 'Berlin'" in said
    assert (config.feeds[0].path, config.feeds[1].symbols) == (str(tmp_path / "closes.csv"), ("BTC/USD",))
    assert [sink.timezone for sink in config.sinks] == ["Europe/Berlin"] * 2


async def test_a_silence_that_matches_nothing_is_warned_of(volmon, caplog):
    async with site(groups={"euro": {}}, symbols={"GBP": {"bar": ["1d", "1w"]}}) as run:
        await run.pour(closes("2014", "2014-02"))
        for pattern in ("CHF", "[CU]*", "GBP", "euro", "tap", "ch?", "DOGE"):
            await volmon("silence", pattern, "--for", "1h", "--url", run.url)
        assert len(await run.api("silences")) == 7
    assert [each.message for each in caplog.records if each.name == "streamer.cli.live.silence"] == [
        "ch? matches nothing that the daemon watches now: case matters, and it has CHF.",
        "DOGE matches nothing that the daemon watches now.",
    ]


async def test_status_silences_acknowledgements_and_a_backup_of_a_running_daemon(tmp_path, volmon, monkeypatch):
    state, copy, archive = ("--state-dir", tmp_path / "state"), tmp_path / "copy", tmp_path / "backup.zip"
    async with site(state_dir=str(state[1]), http={"listen": "0", "token": "hunter2"}) as run:
        await run.pour(closes("2014", "2015-01-16"))
        assert "needs its token" in await volmon("status", *state, status=2)
        monkeypatch.setenv("VOLMON_TOKEN", "hunter2")
        for symbol in ("DOGE*", "BTC/USD"):
            await volmon("silence", symbol, "--for", "2h", *state)
        assert "Ended" in await volmon("silence", "--undo", "BTC/USD", "--url", run.url)
        assert "not a length" in await volmon("silence", "A", "--for", "ever", *state, status=2)
        await volmon("ack", "CHF", *state)
        status = await volmon("status", *state)
        assert "tap  connected" in status and "Wildest:\n  CHF" in status
        assert "2015-01-15  critical, acknowledged  CHF fell" in status
        await run.daemon.desk.keeper.flush()
        await run.daemon.runner.checkpoint()
        await volmon("backup", archive, *state)
        assert "already using" in await volmon("restore", archive, *state, status=2)
        assert [value for key, value in (await run.metrics()).items() if key[0] == "build_info"] == [1]
    assert "No daemon" in await volmon("status", *state, status=2)
    assert "not a backup" in await volmon("restore", state[1] / "state.sqlite", "--state-dir", copy, status=2)
    await volmon("restore", archive, "--state-dir", copy)
    assert "CHF fell 14" in await volmon("alerts", "--state-dir", copy)
    assert await volmon("alerts", "--state-dir", copy, "--symbol", "chf") == "0 notices. Case matters in a symbol.\n"
    async with site(state_dir=str(copy)) as run:
        assert [each["symbol"] for each in json.loads(await volmon("silence", "--json", "--url", run.url))] == ["DOGE*"]
        assert len(await run.api("acknowledgements")) == 1 and len(run.daemon.bus.rows) == 3


async def test_an_empty_state_is_neither_backed_up_nor_restored_over_a_good_one(tmp_path, volmon):
    folder, archive = tmp_path / "state", tmp_path / "backup.zip"
    assert "no file" in await volmon("restore", archive, "--state-dir", folder, status=2)
    assert not folder.exists()
    folder.mkdir()
    (folder / "state.sqlite").touch()
    assert "state is empty" in await volmon("backup", archive, "--state-dir", folder, status=2)
    (folder / "state.sqlite").write_text("good")
    with zipfile.ZipFile(archive, "x") as zipped:
        zipped.writestr("volmon-backup.json", '{"version": 1}')
        zipped.writestr("state.sqlite", "")
    assert "state is empty" in await volmon("restore", archive, "--state-dir", folder, status=2)
    assert (folder / "state.sqlite").read_text() == "good"


async def test_the_desks_routes_refuse_a_foreign_host_or_origin_and_the_old_ones_do_not():
    async with site(http={"listen": "0", "allowed_hosts": ["desk.example"]}) as run:
        for method, route, headers, status in [
            ("GET", "overview", {"Host": "other.example"}, 200),
            *(("GET", name, {"Host": "other.example"}, 403) for name in ("silences", "history", "status")),
            ("GET", "silences", {"Host": "desk.example:9480"}, 200),
            ("POST", "silences", {"Host": "other.example", "Origin": "http://other.example"}, 403),
            ("POST", "silences", {"Origin": "http://other.example"}, 403),
            ("POST", "silences", {"Origin": "http://127.0.0.1:1"}, 403),
            ("POST", "silences", {"X-Forwarded-For": "192.0.2.1"}, 403),
            ("POST", "silences", {"Origin": run.url}, 200),
            ("POST", "acknowledgements", {}, 400),
            ("DELETE", "silences/none", {}, 404),
        ]:
            async with run.session.request(method, f"/api/{route}", json=SILENCE, headers=headers) as answer:
                assert answer.status == status, (method, route, headers)
        assert len(await run.api("silences")) == 1


async def test_the_heartbeat_is_sent_only_while_a_feed_is_connected():
    class Switch(Hook):
        async def _handle(self, request):
            self.taken.append(request.method)
            return web.Response()

    async with Switch() as switch, running(heartbeat={"url": switch.url, "every": "1s"}) as run:
        await eventually(lambda: switch.taken)
        run.daemon.feeds["tap"].health("disconnected")
        await asyncio.sleep(1.7)
        assert switch.taken == ["GET"]


async def test_a_link_leads_to_its_alert_which_can_be_acknowledged_and_silenced(tmp_path):
    async with site() as run, browser_page() as page:
        await run.pour(closes("2014", "2015-01-16"))
        leap = [alert for alert in run.alerts if alert.symbol == "CHF"][-1]
        link = run.daemon.outbox.context.link(leap)
        assert urlsplit(link).netloc == urlsplit(run.url).netloc
        await page.goto(link)
        await expect(page.locator("#linked")).to_contain_text("CHF fell 14")
        await expect(page.locator("#name")).to_have_text("CHF")
        await page.locator("#linked").get_by_text("Acknowledge").click()
        await expect(page.locator("#linked")).to_contain_text("Acknowledged")
        await page.locator("#linked").get_by_text("Silence for").click()
        await page.get_by_label("Symbol or pattern").fill("<b>*")
        await page.get_by_label("For how long").fill("3h")
        await page.get_by_label("For how long").press("Enter")
        await expect(page.locator("#silences b")).to_have_text(["CHF", "<b>*"])
        await page.locator("#silences").get_by_text("End").first.click()
        await expect(page.locator("#silences b")).to_have_text(["<b>*"])
        assert [each["id"] for each in await run.api("acknowledgements")] == [leap.id]


@pytest.mark.parametrize(("answer", "bar"), [("", "1m"), ("5s", "5s"), ("none", None)])
async def test_a_feed_that_may_send_ticks_is_asked_for_its_bar(tmp_path, volmon, monkeypatch, caplog, answer, bar):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO(f"mqtt://127.0.0.1/ticks/#\n\n\n{answer}\n"))
    await volmon("init")
    assert load_config("volmon.toml").bar == bar
    caplog.clear()
    await volmon("run", "--config", "volmon.toml", "--check")
    assert ("If they are ticks" in caplog.text) == (bar is None)
