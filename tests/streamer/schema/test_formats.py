import json
from pathlib import Path

import numpy as np
import pytest

from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.codec import decode_state, encode_layout, encode_state
from streamer.schema.formats import SYMBOL, Format, NewerFormatError
from tests.streamer.markets import column, gathered, part
from tests.streamer.schema.streams import CASES, LATER_CASES

FIXTURES = Path(__file__).with_name("symbols-v1")


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_symbol_of_version_1_goes_on_as_the_release_did(name, saved_again):
    """Each was saved by volmon 0.1.0 with an alert open and a suspect print pending, and the JSON is what followed."""
    (settings, stream, cut), expected = CASES[name], json.loads((FIXTURES / f"{name}.json").read_text())
    monitor = Monitor(Settings(**settings))
    monitor.restore("X", (FIXTURES / f"{name}.bin").read_bytes())
    if saved_again:
        monitor.restore("X", monitor.save("X"))
    assert monitor.status("X").state == "alert"
    output = gathered([monitor.process(part(stream, slice(cut, None))), monitor.finish()])
    assert monitor.dropped["bad_print"] == 1
    found = [[alert.id, alert.status, alert.time] for alert in output.alerts]
    if name in ("ticks", "calendar"):  # other detectors have taken the open alert over, and resolve it in their time
        [(identity, _, _)] = [each for each in expected["alerts"] if each not in found]
        taken_over = [alert for alert in output.alerts if alert.kind == "volatility"]
        assert {alert.id for alert in taken_over} == {identity}
        assert taken_over[-1].status == "resolved"
        assert output.rows[0].times_normal > 1.5  # the forecaster is warm, and knows of the storm
    else:
        assert found == expected["alerts"]
    # Another CPU rounds differently, and one particle resampled differently changes all that follow.
    tolerance = 0.5 if name == "uneven" else 1e-6
    assert column(output, "volatility") == pytest.approx(expected["volatility"], rel=tolerance)


@pytest.mark.parametrize("chosen", [{}, {"above": (50.0,)}], ids=["defaults", "a new rule"])
@pytest.mark.parametrize(("version", "name"), [(3, "ticks"), (4, "ticks"), (4, "packed"), (5, "ticks")])
def test_a_symbol_of_a_later_version_goes_on_as_it_did(version, name, chosen):
    """The one that is packed also has its copy from before the suspect print."""
    (settings, stream, cut), folder = LATER_CASES[name], FIXTURES.with_name(f"symbols-v{version}")
    monitor, expected = Monitor(Settings(**settings, **chosen)), json.loads((folder / f"{name}.json").read_text())
    monitor.restore("X", (folder / f"{name}.bin").read_bytes())
    output = gathered([monitor.process(part(stream, slice(cut, None))), monitor.finish()])
    assert [[alert.id, alert.status, alert.time] for alert in output.alerts] == expected["alerts"]
    assert column(output, "hour_volatility") == pytest.approx(expected["hour_volatility"], rel=1e-6)


def test_a_stored_watch_list_goes_on_with_its_open_event():
    (settings, stream, cut), folder = LATER_CASES["ticks"], FIXTURES.with_name("symbols-v5")
    monitor, expected = Monitor(Settings(**settings, budget="2/day")), json.loads((folder / "listed.json").read_text())
    monitor.groups.restore((folder / "list.bin").read_bytes())
    monitor.restore("X", (folder / "listed.bin").read_bytes())
    assert monitor.watch_list.table.listing(0).size == pytest.approx(expected["size"])
    output = gathered([monitor.process(part(stream, slice(cut, None))), monitor.finish()])
    assert [[alert.id, alert.status, alert.time] for alert in output.alerts] == expected["alerts"]
    assert next(alert for alert in output.alerts if alert.budget).has_ended


def test_an_entry_of_the_watch_list_that_had_other_fields_is_loaded_by_name():
    state = decode_state((FIXTURES.with_name("symbols-v5") / "listed.bin").read_bytes())
    layout = np.dtype([("gone", "i8"), ("latest", [("price", "f8"), ("size", "f8")])])
    older = {"listed": np.array((7, (101.5, 3.25)), layout).tobytes(), "listed_layout": encode_layout(layout)}
    monitor = Monitor(Settings(**LATER_CASES["ticks"][0], budget="2/day"))
    monitor.restore("X", encode_state(state | {"series": [state["series"][0] | older]}))
    listing = monitor.watch_list.table.listing(0)
    assert (listing.size, listing.price, listing.rank) == (3.25, 101.5, 0)


def test_a_newer_state_is_refused_in_plain_words():
    newer = decode_state((FIXTURES / "daily.bin").read_bytes()) | {"version": SYMBOL.version + 1}
    with pytest.raises(NewerFormatError, match=f"reads up to {SYMBOL.version}: upgrade volmon"):
        Monitor(Settings()).restore("X", encode_state(newer))


def test_upgrades_run_in_order_from_the_stored_version():
    chain = Format("a word", (lambda word: word + "2", lambda word: word + "3"))
    assert [chain.upgrade("v", version) for version in (1, 2, 3)] == ["v23", "v3", "v"]
    for version in (0, None, "1"):
        with pytest.raises(ValueError, match="no valid version"):
            chain.upgrade("v", version)
