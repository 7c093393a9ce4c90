"""Symbols that come and go: retirement, forget, reset and max_symbols."""

import asyncio

import pytest

from streamer.cli.app import main
from streamer.common.errors import InputError
from streamer.common.times import DAY
from streamer.config.inputs import with_inputs_read
from streamer.daemon.scheduled import desk
from streamer.market.observations import Tick
from streamer.monitor.settings import PortfolioSettings, Settings
from tests.servers import eventually
from tests.streamer.daemon.harness import (
    ForkedCommand,
    as_message,
    by_symbol,
    closes,
    configured,
    running,
    setup,
    unbroken,
)
from tests.streamer.web.harness import site

TO_THE_LEAP = closes("2013", "2015-01-17")
LATER = closes("2015-01-17", "2015-03")
WITHOUT_THE_FRANC = [tick for tick in LATER if tick.symbol != "CHF"]
THE_FRANC = [tick for tick in LATER if tick.symbol == "CHF"]


async def review(run):
    for _ in range(2):
        await run.daemon.desk.retire_silent_symbols()


def of_the_franc(records):
    return [record for record in records if record.symbol == "CHF"]


def write_tape(path, ticks):
    path.write_text("time,symbol,price\n" + "".join("{time},{symbol},{price}\n".format(**as_message(t)) for t in ticks))
    return str(path)


async def test_a_silent_symbol_leaves_and_after_a_restart_goes_on_exactly_when_it_trades(tmp_path):
    async with site(state_dir=str(tmp_path)) as run:
        await run.pour(TO_THE_LEAP + WITHOUT_THE_FRANC)
        [leap] = of_the_franc(run.daemon.outbox.open.values())
        await review(run)
        assert (run.alerts[-1].id, run.alerts[-1].status) == (leap.id, "resolved")
        assert run.alerts[-1].message == "CHF is retired, since it has had no price for 2w"
        metrics = await run.metrics()
        assert (metrics["symbols",], metrics["retired_symbols",]) == (2, 1) and "CHF" not in str(metrics)
        assert "CHF" not in str([await run.api("overview"), await run.api("status")])
        assert not len(run.daemon.outbox.context.prices("CHF")[0])
    async with running(state_dir=str(tmp_path)) as run:
        assert await run.daemon.runner.symbols() == ["GBP", "USD"]
        assert run.daemon.feeds["tap"].last_seen("CHF") == TO_THE_LEAP[-1].time  # so a feed sends only what is newer
        await run.pour(THE_FRANC)
        assert (await run.metrics())["retired_symbols",] == 0
    whole = unbroken(TO_THE_LEAP + LATER)
    assert by_symbol(run.rows) == by_symbol(of_the_franc(whole.rows)[-len(THE_FRANC) :])
    [again] = [alert for alert in run.alerts if alert.id == leap.id]  # The franc stayed turbulent until March.
    assert (again.status, again.time) == ("firing", "2015-01-19") and "is monitored again" in again.message


async def test_the_daemon_retires_by_itself(monkeypatch):
    monkeypatch.setattr(desk, "_RETIREMENT_SECONDS", 0.05)
    async with running() as run:
        await run.pour(TO_THE_LEAP + WITHOUT_THE_FRANC)
        await eventually(lambda: "CHF" not in run.daemon.bus.rows)


async def test_an_outage_a_monthly_series_and_old_prices_that_keep_coming_retire_nothing():
    end = LATER[-1].time
    monthly = [Tick("CPI", end - (2 + n) * 30 * DAY, 100 + n % 7) for n in range(40, -1, -1)]
    async with running() as run:
        await run.pour(monthly + TO_THE_LEAP + WITHOUT_THE_FRANC)
        for tick in THE_FRANC[:3]:
            await run.pour([tick])
            await run.daemon.desk.retire_silent_symbols()
        assert len(await run.daemon.runner.symbols()) == 4
    async with running(retire_after="never") as run:
        await run.pour(TO_THE_LEAP + WITHOUT_THE_FRANC)
        await review(run)
        assert len(await run.daemon.runner.symbols()) == 3
    with pytest.raises(InputError, match="retire_after: 'soon'"):
        setup(retire_after="soon")


async def test_a_holding_does_not_retire(tmp_path):
    (book := tmp_path / "book.csv").write_text("symbol,value\nUSD,1000\nCHF,1000\n")
    settings = with_inputs_read(Settings(portfolios={"book": PortfolioSettings(positions=str(book))}))
    async with running(model="ewma", portfolios=settings.portfolios) as run:
        await run.pour(TO_THE_LEAP + [tick for tick in LATER if tick.symbol == "USD"])
        await review(run)
        assert sorted(await run.daemon.runner.symbols()) == ["CHF", "USD"]


async def test_a_single_run_retires_before_it_exits(tmp_path):
    tape = write_tape(tmp_path / "a.csv", TO_THE_LEAP + WITHOUT_THE_FRANC)
    config = f'state_dir = "state"\n[[feeds]]\ntype = "file"\npath = "{tape}"\npoll = 0.01\n'
    with ForkedCommand(tmp_path, config, "--once") as volmon:
        await eventually(lambda: volmon.process.poll() is not None)
    assert volmon.process.poll() == 0 and "no price for 2w: CHF. Its state is archived" in volmon.log.read_text()


async def test_a_followed_file_does_not_bring_a_retired_symbol_back_at_a_restart(tmp_path):
    feed = {"type": "file", "path": write_tape(tmp_path / "a.csv", TO_THE_LEAP + WITHOUT_THE_FRANC), "poll": 0.01}
    async with configured(feeds=[feed], state_dir=str(tmp_path)) as run:
        await review(run)
        assert [len(run.daemon.feeds[f"file:{feed['path']}"].recall(name).tail) for name in ("CHF", "USD")] == [1, 64]
    async with configured(feeds=[feed], state_dir=str(tmp_path)) as run:
        assert await run.daemon.runner.symbols() == ["GBP", "USD"]


async def test_a_symbol_that_a_reload_dropped_stays_away_after_a_restart_and_the_reload_names_what_it_removes(
    tmp_path, caplog
):
    state, sink = str(tmp_path), {"type": "file", "path": str(tmp_path / "alerts.jsonl")}
    tape = {"type": "file", "path": write_tape(tmp_path / "a.csv", TO_THE_LEAP), "poll": 0.01, "symbols": ["GBP"]}
    async with running(listed=("CHF", "USD"), state_dir=state, sinks=[sink]) as run:
        await run.pour(TO_THE_LEAP)
        await run.daemon.reload(type(run.daemon.setup)(setup(feeds=[tape], state_dir=state).config))
    assert "removes the feed tap" in caplog.text and "removes the sink file " in caplog.text
    async with running(state_dir=state) as run:  # This feed may bring any symbol.
        assert await run.daemon.runner.symbols() == ["GBP"] and "CHF" not in str(await run.metrics())


async def test_an_alert_that_retirement_closed_does_not_end_a_second_time(tmp_path):
    whole = unbroken(TO_THE_LEAP)
    end = next(alert for alert in of_the_franc(whole.alerts) if alert.status == "resolved")
    before, after = closes("2013", end.time), closes(end.time, "2014")
    async with running(listed=("CHF", "GBP", "USD"), state_dir=str(tmp_path)) as run:
        await run.pour(before)
        for listed in ("GBP", "USD"), ("CHF", "GBP", "USD"):
            await run.daemon.reload(setup(listed, state_dir=str(tmp_path)))
        await run.pour(after)
    assert [alert.status for alert in run.alerts if alert.id == end.id] == ["firing", "resolved"]


async def test_max_symbols_raises_an_alert_that_forgetting_resolves(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(desk, "_CAPACITY_SECONDS", 0.02)
    async with site(max_symbols=2, state_dir=str(tmp_path)) as run:
        await run.pour([tick for tick in TO_THE_LEAP if tick.symbol != "USD"])
        await run.daemon.desk.capacity.tell_of_refused_symbols()
        assert not [alert for alert in run.alerts if alert.kind == "state"]
        await run.pour(LATER[:3])
        [full] = await eventually(lambda: [alert for alert in run.alerts if alert.kind == "state"])
        assert (full.symbol, full.severity) == (
            "max_symbols",
            "critical",
        ) and "prices of USD are dropped" in full.message

        assert await asyncio.to_thread(main, ["forget", "C*", "--dry-run", "--url", run.url]) == 0
        assert capsys.readouterr().out.endswith("This would forget 1 symbol:\nCHF\n") and "CHF" in run.daemon.bus.rows
        assert await asyncio.to_thread(main, ["forget", "X*", "--url", run.url]) == 2
        assert await asyncio.to_thread(main, ["forget", "C*", "--url", run.url]) == 0
        assert "Forgot 1 symbol: CHF." in capsys.readouterr().out
        await eventually(lambda: not run.daemon.outbox.open)
    async with running(state_dir=str(tmp_path)) as run:
        assert await run.daemon.known_symbols("*") == ["GBP"]


async def test_a_retired_symbol_keeps_its_state_while_there_is_no_room_for_it(tmp_path):
    async with running(max_symbols=3, state_dir=str(tmp_path)) as run:
        await run.pour(TO_THE_LEAP + WITHOUT_THE_FRANC)
        await review(run)
        await run.pour([Tick("NEW", LATER[-1].time, 1.0)])
        await run.pour(THE_FRANC[:1])
        await run.daemon.forget(["NEW"])
        await run.pour(THE_FRANC[1:2])
        assert (await run.metrics())["bars_total", "CHF"] == len(TO_THE_LEAP) // 3


async def test_reset_learns_a_symbol_again_from_the_history_and_leaves_the_others(tmp_path):
    past = closes("2013", "2014")
    async with site(history=[write_tape(tmp_path / "past.csv", past)]) as run:
        await run.pour(TO_THE_LEAP[len(past) :])
        assert await asyncio.to_thread(main, ["reset", "CHF", "--url", run.url]) == 0
        metrics = await run.metrics()
        assert (metrics["bars_total", "CHF"], metrics["alert_firing", "CHF"]) == (len(past) // 3 - 1, 0)
        assert metrics["bars_total", "GBP"] == len(TO_THE_LEAP) // 3 - 1
        assert not of_the_franc(run.daemon.outbox.open.values())


async def test_reset_makes_a_feed_bring_the_past_again(tmp_path):
    feed = {"type": "file", "path": write_tape(tmp_path / "a.csv", TO_THE_LEAP), "poll": 0.01}
    async with configured(feeds=[feed]) as run:
        before = by_symbol(of_the_franc(run.rows))
        run.rows.clear()
        await run.daemon.reset(["CHF"])
        await eventually(lambda: run.daemon.why_not_ready() is None)
    assert by_symbol(run.rows) == before
