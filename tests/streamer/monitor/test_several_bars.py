import pytest
from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.common.times import MINUTE
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import GroupSettings, Settings
from streamer.research.backtest.recorder import TrackRecorder
from streamer.research.replay import Replayer, replay
from tests.streamer.markets import batch, every, gathered, merged, part, pieces, run, same, walk

BARS = ("10m", "1h")


def crashing(symbol="X", seed=2):
    prices = walk(2400, 1e-3, seed)
    prices[2003:] *= 0.8  # in the last five minutes of an hour, so that both series alert at one time
    return batch(every(5 * MINUTE, 2400), prices, symbol)


def test_each_series_is_what_it_would_be_alone():
    both, monitor = run(crashing(), bar=BARS)
    for bar in BARS:
        alone = run(crashing(), bar=bar)[0]
        assert same([replace(row, bar=None) for row in both.rows if row.bar == bar], alone.rows)
        own = [alert for alert in both.alerts if alert.bar == bar]
        assert [alert.message for alert in own] == [a.message.replace("X", f"X ({bar})") for a in alone.alerts] != []
    fired = [alert for alert in both.alerts if alert.status == "firing"]
    assert len({alert.id for alert in fired}) == len(fired) > len({alert.time for alert in fired})
    assert [status.series for status in monitor.statuses("X")] == ["X@10m", "X@1h"]
    assert (monitor.symbols, monitor.bar_length("X")) == (["X"], 10 * MINUTE)


def test_a_symbol_with_one_bar_is_not_changed_by_one_with_two():
    whole, settings = merged(crashing("X"), crashing("Y", 1)), {"bar": "1h", "symbols": {"Y": {"bar": list(BARS)}}}
    output, alone = run(whole, **settings)[0], run(crashing(), bar="1h")[0]
    assert same([row for row in output.rows if row.symbol == "X"], alone.rows)
    assert [alert for alert in output.alerts if alert.symbol == "X"] == alone.alerts
    assert same(run(*pieces(whole, range(7, len(whole), 7)), **settings)[0], output)


def test_one_checkpoint_holds_every_series():
    before, after = pieces(crashing(), [2010])
    first, second = Monitor(Settings(bar=BARS)), Monitor(Settings(bar=BARS))
    said = first.process(before)
    second.restore("X", first.save("X"))
    assert same(gathered([said, *replay([after], second)]), run(crashing(), bar=BARS)[0])
    assert {(alert.bar, alert.status) for alert in first.remove("X").alerts} == {(bar, "resolved") for bar in BARS}


def test_adding_a_bar_size_keeps_the_state_and_the_open_alert_of_the_other():
    before, after = pieces(part(crashing(), slice(2018)), [2010])
    old, new = Monitor(Settings(bar="1h")), Monitor(Settings(bar=BARS))
    opened = old.process(before).alerts[-1]
    new.restore("X", old.save("X"))
    assert [(status.bars > 100, status.state) for status in new.statuses("X")] == [
        (False, "warming up"),
        (True, "alert"),
    ]
    assert {row.bar for row in new.process(after).rows} == set(BARS)
    assert [alert.id for alert in new.remove("X").alerts] == [opened.id]


def test_a_group_takes_the_first_bar_size():
    whole, groups = merged(*(crashing(symbol, seed) for seed, symbol in enumerate("XY"))), {"g": GroupSettings()}
    one, two = (Monitor(Settings(bar=bar, model="ewma", groups=groups)) for bar in ("1h", ("1h", "10m")))
    assert same(two.process(whole).groups, one.process(whole).groups)


def test_the_file_says_which_bar_a_row_is_for(tmp_path):
    settings = Settings(bar=BARS, model="ewma")
    list(Replayer(Monitor(settings)).run([crashing()], tmp_path))
    header, *lines = (tmp_path / "estimates.csv").read_text().splitlines()
    assert ",pit,bar," in header
    assert {line.split(",")[12] for line in lines} == set(BARS)


def test_a_back_test_asks_for_one():
    with pytest.raises(InputError, match="one bar size at a time"):
        TrackRecorder(Settings(bar=BARS), [])
