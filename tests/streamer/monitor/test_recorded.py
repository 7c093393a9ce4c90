"""The monitor's outputs on made-up rough markets, against a recording.

This catches a change that nobody meant. After one that was meant, read the differences, and then run this module.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.replay import replay
from tests.streamer.markets import column, gathered
from tests.streamer.monitor.recorded_cases import CASES, events_of

RECORDED = Path(__file__).with_name("recorded.json")
COLUMNS = "volatility", "next_variance", "value_at_risk", "log_score", "hour_volatility", "normal", "pressure"


def summary(case):
    monitor = Monitor(Settings(**CASES[case][1]))
    output = gathered(replay(events_of(case, 3), monitor))
    sums = [np.nansum(column(output, name)) for name in COLUMNS] + [sum(sum(row.horizons) for row in output.rows)]
    return {
        "rows": len(output.rows),
        "dropped": {reason: count for reason, count in monitor.dropped.items() if count},
        "sums": [float(f"{each:.8g}") for each in sums],
        "alerts": [f"{each.time} {each.status} {each.severity}: {each.message}" for each in output.alerts],
    }


@pytest.mark.parametrize("case", CASES)
def test_the_outputs_are_as_recorded(case):
    found, recorded = summary(case), json.loads(RECORDED.read_text())[case]
    assert found.pop("sums") == pytest.approx(recorded.pop("sums"), rel=1e-4)
    assert found == recorded


if __name__ == "__main__":
    RECORDED.write_text(json.dumps({case: summary(case) for case in CASES}, indent=0) + "\n")
