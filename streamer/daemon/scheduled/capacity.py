"""An alert stays open for as long as `max_symbols` keeps new symbols out."""

import logging

from streamer.common.wording import listed
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.running.own_alerts import OwnAlert

log = logging.getLogger(__name__)


class Capacity:
    """This fires `alert` when the monitor first refuses a symbol, and resolves it once there is room again."""

    def __init__(self, runner: MonitorRunner, alert: OwnAlert) -> None:
        self._runner = runner
        self._alert = alert
        self._refused_prices = 0

    async def tell_of_refused_symbols(self) -> None:
        live = self._runner.live
        limit = live.monitor.settings.max_symbols
        if not self._alert.latest and len(live.last_seen) < limit:
            return
        count, refused_prices, refused = await self._runner.thread.run(self._read)
        has_refused = refused_prices not in (0, self._refused_prices)  # A reload can set the count back to zero.
        self._refused_prices = refused_prices
        if count < limit:
            self._alert.end("There is room for new symbols again")
        elif has_refused and not self._alert.latest:
            names = listed(refused) if refused else "new symbols"
            message = f"max_symbols is reached at {limit:,}, so the prices of {names} are dropped."
            message += " Raise it, or make room with volmon forget."
            log.error("%s", message)
            self._alert.announce(message, "critical")

    def _read(self) -> tuple[int, int, list[str]]:
        live = self._runner.live
        refused = [symbol for symbol in live.last_seen if not live.monitor.has(symbol)]
        return len(live.monitor.symbols), live.monitor.dropped["too_many_symbols"], refused
