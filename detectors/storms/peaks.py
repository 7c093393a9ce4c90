"""The highest value of each of the last days."""

import math

DAYS = 60
PRIOR_DAYS = 5  # the typical value counts as much as this many days of the market's own


class DailyPeaks:
    """A storm counts once however long it lasts, so one crisis moves a threshold little."""

    __slots__ = ("days", "today")

    def __init__(self, peaks: list[float] | None = None) -> None:
        *self.days, self.today = peaks or [0.0]

    def end_day(self) -> None:
        self.days, self.today = [*self.days[1 - DAYS :], self.today], 0.0

    def passed_on(self, share: float, typical: float) -> float:
        """The value that only `share` of the days pass, drawn towards `typical` while the days are few."""
        if not (peaks := sorted(self.days)):
            return typical
        whole, part = divmod((1 - share) * (len(peaks) - 1), 1)
        own = peaks[int(whole)] * (1 - part) + peaks[min(int(whole) + 1, len(peaks) - 1)] * part
        return typical * math.pow(max(own / typical, 0.1), len(peaks) / (len(peaks) + PRIOR_DAYS))

    def save(self) -> list[float]:
        return [*self.days, self.today]
