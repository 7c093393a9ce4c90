"""A plug-in package with one of each kind. `python -m volmon_extras` runs the contract checks on them."""

import math
import random
from collections.abc import AsyncIterator, Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import volmon


class MeanAbsolute(volmon.VarianceModel):
    """A fading mean of absolute returns: `--model absolute --param memory=30`."""

    name = "absolute"

    def __init__(self, *, step: float = 1 / 252, memory: float = 20) -> None:
        super().__init__(step=step, memory=memory)
        self.memory, self.state = memory, {"size": 0.0, "bars": 0}

    def observe(self, bar: volmon.Bar) -> float:
        state = self.state
        state["bars"] += 1
        state["size"] += (abs(bar.close) - state["size"]) / min(state["bars"], self.memory)
        return math.pi / 2 * state["size"] ** 2 if state["bars"] >= 10 else math.nan


class Streak(volmon.Detector):
    """The fall since the last rise, in usual moves: `--detector streak`."""

    typical_threshold, growth = 5.0, 0.25

    def __init__(self) -> None:
        self.fall = 0.0

    def strength(self, recent: volmon.RecentBars) -> float:
        self.fall = self.fall - recent.move if recent.move < 0 else 0.0
        return self.fall / math.sqrt(recent.usual_square)

    def save(self) -> dict[str, Any]:
        return {"fall": self.fall}

    def restore(self, state: dict[str, Any]) -> None:
        self.fall = state["fall"]


async def walk(symbols: Sequence[str], days: int = 300) -> AsyncIterator[tuple[str, date, float]]:
    """Random closes that end in a crash: `volmon run walk:ACME`."""
    market, prices = random.Random(0), dict.fromkeys(symbols, 100.0)
    for day in range(days):
        for symbol in symbols:
            prices[symbol] *= math.exp(-0.04 if day >= days - 4 else market.gauss(0, 0.01))
            yield symbol, date(2024, 1, 1) + timedelta(day), prices[symbol]


def journal(path: str) -> Callable[[volmon.Alert], None]:
    """A line for each alert. In `[[sinks]]`, write `type = "journal"` and `path = "alerts.txt"`."""

    def send(alert: volmon.Alert) -> None:
        with Path(path).open("a", encoding="utf-8") as file:
            print(alert.time, alert.status, alert.message, file=file)

    return send


if __name__ == "__main__":
    from volmon import testing

    testing.check_model(MeanAbsolute)
    testing.check_detector(Streak())
    testing.check_feed(walk, ["ACME"])
    testing.check_sink(journal, path="checked.txt")
    print("All four keep their contracts.")
