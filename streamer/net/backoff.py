"""Every retry of a connection or a request gets its wait from here."""

import random


class Backoff:
    """The waits double from `shortest` up to `longest` seconds, with jitter so that clients do not return together."""

    def __init__(self, shortest: float = 1.0, longest: float = 60.0, healthy: float = 60.0) -> None:
        self._shortest, self._longest, self._healthy = shortest, longest, healthy
        self._floor = shortest

    def delay(self, lasted: float = 0.0) -> float:
        """Return the next wait, after a connection that worked for `lasted` seconds.

        Connecting is not enough to start afresh: a server that accepts and then hangs up would be hammered.
        """
        if lasted >= self._healthy:
            self.reset()
        ceiling = min(2 * self._floor, self._longest)
        self._floor = ceiling
        return random.uniform(max(ceiling / 2, self._shortest), ceiling)

    def reset(self) -> None:
        self._floor = self._shortest
