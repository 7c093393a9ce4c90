"""When volatility was last as high as it is now."""

from filters.types import State

SAME = 1.03  # highs closer than this are kept as one, so their number stays small


class Highs:
    """The latest time at which each level was reached. Times are in any one unit.

    A high counts only once it is `settling` old, so that an event is not compared with its own last minutes.
    """

    def __init__(self, settling: int, state: State | None = None) -> None:
        self._settling = settling
        self._first: int | None = state["first"] if state else None
        # The settled highs fall from the oldest to the newest. The fresh ones are each the highest of a short stretch.
        self._settled: list[tuple[int, float]] = [tuple(high) for high in state["settled"]] if state else []
        self._fresh: list[tuple[int, float]] = [tuple(high) for high in state["fresh"]] if state else []

    def add(self, time: int, level: float) -> None:
        fresh = self._fresh
        if fresh and 0 <= time - fresh[-1][0] < self._settling // 2:
            if level > fresh[-1][1]:
                fresh[-1] = fresh[-1][0], level
            return
        if self._first is None:
            self._first = time
        while fresh and not 0 <= time - fresh[0][0] < self._settling:
            self._settle(*fresh.pop(0))
        fresh.append((time, level))

    def time_since(self, time: int, level: float) -> int:
        """Since `level` was last reached, or since the record began."""
        earlier = [high for high in self._fresh if time - high[0] >= self._settling]
        for reached, high in reversed(self._settled + earlier):
            if high >= level:
                return max(time - reached, 0)
        return 0 if self._first is None else max(time - self._first, 0)

    def save(self) -> State:
        return {"first": self._first, "settled": list(self._settled), "fresh": list(self._fresh)}

    def _settle(self, time: int, level: float) -> None:
        settled = self._settled
        while settled and settled[-1][1] <= level * SAME:
            older = settled.pop()[1]
            if older > level:
                level = older
                break
        settled.append((time, level))
