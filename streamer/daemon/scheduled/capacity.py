"""An alert for as long as `max_symbols` keeps new symbols out."""

import logging
import time
from collections.abc import Mapping

from streamer.common.times import SECOND
from streamer.common.wording import listed
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.running.retirement import closing_notice
from streamer.monitor.alerts import AlertLifeCycle
from streamer.schema.records import Alert

MAX_SYMBOLS = "max_symbols"  # This is the `symbol` of the alert.

log = logging.getLogger(__name__)


class CapacityAlert:
    """Fires when the monitor first refuses a symbol, and resolves once it has room again."""

    def __init__(self, runner: MonitorRunner, open_alerts: Mapping[str, Alert]) -> None:
        self._runner = runner
        self._open_alerts = open_alerts
        self._refused_prices = 0

    async def review(self) -> list[Alert]:
        """Return the notices to send."""
        live = self._runner.live
        limit = live.monitor.settings.max_symbols
        told = [alert for alert in self._open_alerts.values() if (alert.symbol, alert.kind) == (MAX_SYMBOLS, "state")]
        if not told and len(live.last_seen) < limit:
            return []
        count, refused_prices, refused = await self._runner.thread.run(self._read)
        has_refused = refused_prices not in (0, self._refused_prices)  # A reload can set the count back to zero.
        self._refused_prices = refused_prices
        if count < limit:
            return [closing_notice(alert, "There is room for new symbols again") for alert in told]
        if told or not has_refused:
            return []
        message = (
            f"max_symbols is reached at {limit:,}, so the prices of {listed(refused) if refused else 'new symbols'} "
            "are dropped. Raise it, or make room with volmon forget."
        )
        log.error("%s", message)
        return [AlertLifeCycle(MAX_SYMBOLS, "state").announce(int(time.time()) * SECOND, message, "critical")]

    def _read(self) -> tuple[int, int, list[str]]:
        live = self._runner.live
        refused = [symbol for symbol in live.last_seen if not live.monitor.has(symbol)]
        return len(live.monitor.symbols), live.monitor.dropped["too_many_symbols"], refused
