import msgspec
import pytest

from detectors import Watch
from filters.auto.model import Auto
from filters.recursive.ewma import Ewma
from streamer.monitor import monitor as monitor_module
from streamer.monitor.monitor import Monitor
from streamer.monitor.pipeline import Stage
from streamer.monitor.settings import Settings
from streamer.monitor.stages import STAGES
from tests.streamer.markets import daily, dropped, gathered, merged, pieces, run, same, walk

SHOCK = 300


def shocked(symbol, seed=0):
    prices = walk(320, seed=seed)
    prices[SHOCK:] *= 0.7
    return daily(prices, symbol)


def of(output, symbol):
    return repr([[each for each in part if each.symbol == symbol] for part in (output.rows, output.alerts)])


def three_with_a_fault(monkeypatch, kind, method, is_broken, **settings):
    """Run three symbols, and let `method` raise for the middle one on the day on which all three fall."""
    whole = merged(*(shocked(symbol, seed) for seed, symbol in enumerate("ABC")))
    monitor, original = Monitor(Settings(**settings)), getattr(kind, method)
    before, during, after = pieces(whole, [3 * SHOCK, 3 * SHOCK + 3])
    outputs = [monitor.process(before)]

    def failing(*arguments):
        if is_broken(monitor.status("B"), *arguments):
            raise ZeroDivisionError
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(kind, method, failing)
        outputs.append(monitor.process(during))
    output, sound = gathered([*outputs, monitor.process(after)]), run(whole, **settings)[0]
    assert {alert.symbol for alert in outputs[1].alerts} == {"A", "C"}
    assert [of(output, symbol) for symbol in "AC"] == [of(sound, symbol) for symbol in "AC"]
    assert dropped(monitor) == {"model_failed": 1}


def test_a_detector_that_raises_loses_no_other_symbols_alert(monkeypatch):
    three_with_a_fault(monkeypatch, Watch, "update", lambda status, watch, *_: watch.readings == scores(status))


def scores(status):
    return tuple(map(msgspec.structs.astuple, status.readings))


def test_a_model_that_raises_steps_no_neighbour_twice(monkeypatch):
    three_with_a_fault(monkeypatch, Ewma, "_advance", lambda status, model, *_: model is status.filter, model="ewma")


def test_a_compiled_batch_that_raises_is_stepped_one_by_one(monkeypatch):
    whole = merged(shocked("A"), shocked("B", 1))
    sound = run(whole)[0]
    monkeypatch.setattr(Auto, "_advance_together", lambda *_: 1 / 0)
    assert same(run(whole)[0], sound)


class Largest(msgspec.Struct):
    move: float = 0.0


class LargestMove(Stage[Largest]):
    name = "largest_move"
    schema = Largest

    def advance(self, step):
        if step.estimate is not None:
            state = self.states[step.series]
            state.move = max(state.move, abs(step.move.log_return))
            step.row.turbulence = state.move


def test_a_new_stage_starts_afresh_in_old_state_and_forgets_a_bad_print(monkeypatch):
    prices = walk(300)
    prices[100:] *= 0.8
    prices[250] *= 0.5
    first, second, third = pieces(daily(prices), [200, 251])
    without = run(first)[1].save("X")
    monkeypatch.setattr(monitor_module, "STAGES", (*STAGES, LargestMove))
    monitor = Monitor(Settings())
    monitor.restore("X", without)
    *sound, suspect = (row.turbulence for row in monitor.process(second).rows)
    assert 0.01 < sound[-1] < 0.05 and suspect > 0.6
    monitor.restore("X", monitor.save("X"))
    assert sound[-1] <= monitor.process(third).rows[-1].turbulence < 0.05


@pytest.mark.parametrize("stage", STAGES)
def test_any_stage_may_raise_for_one_symbol(monkeypatch, stage):
    whole, original = merged(shocked("A"), shocked("B", 1)), stage.advance
    sound = run(whole, model="ewma")[0]
    monkeypatch.setattr(
        stage,
        "advance",
        lambda self, step: 1 / 0 if step.series.symbol == "B" and step.series.bars > SHOCK else original(self, step),
    )
    monkeypatch.setattr(stage, "stop", lambda *_: 1 / 0)
    output, monitor = run(whole, model="ewma")
    assert of(output, "A") == of(sound, "A")
    assert monitor.dropped["model_failed"]
