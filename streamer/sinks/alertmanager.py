"""Alerts in Prometheus Alertmanager, which ends any alert that it stops hearing about."""

import asyncio
import re
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import aiohttp

from streamer.common.errors import InputError
from streamer.monitor.records import Alert
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import AlertmanagerConfig
from streamer.sinks.webhook import RejectedError, WebhookSink

REPEAT_SECONDS = 30.0
_LIFETIME_IN_REPEATS = 10  # long enough to see an alert through a restart of the daemon
_API = "/api/v2/alerts"


class AlertmanagerSink(WebhookSink):
    def __init__(self, config: AlertmanagerConfig) -> None:
        super().__init__(config)
        self._url = self._url.rstrip("/").removesuffix(_API) + _API
        self._labels = config.labels
        self._next_repeat = 0.0
        for name in config.labels:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise InputError(f"The label {name!r} for Alertmanager may hold only letters, digits and underscores.")

    async def _deliver_next(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
        try:
            async with asyncio.timeout(max(self._next_repeat - time.monotonic(), 0)):
                [alert] = await mailbox.peek()
        except TimeoutError:
            await self._repeat(session, mailbox)
            return
        firing = alert.status in ("firing", "escalated")
        entries = [self._entry(alert, alert.severity, firing)]
        if alert.status != "firing" and alert.severity == "critical":
            # Severity is a label, so to Alertmanager the warning that this grew from is an alert of its own.
            entries.append(self._entry(alert, "warning", firing=False))
        await self._post(session, entries)
        mailbox.delivered()

    async def _repeat(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
        if entries := [self._entry(alert, alert.severity, firing=True) for alert in mailbox.open_alerts()]:
            try:
                await self._post(session, entries)
            except RejectedError as error:
                raise SinkError(str(error)) from None  # nothing in the mailbox is to blame
        self._next_repeat = time.monotonic() + REPEAT_SECONDS

    def _entry(self, alert: Alert, severity: str, firing: bool) -> dict[str, Any]:
        own = {"alertname": f"Volmon{alert.kind.title()}", "symbol": alert.symbol, "severity": severity, "id": alert.id}
        lifetime = timedelta(seconds=REPEAT_SECONDS * _LIFETIME_IN_REPEATS if firing else 0)
        return {
            "labels": self._labels | own | ({"scope": alert.scope} if alert.scope else {}),
            "annotations": {"summary": alert.message, "time": alert.time},
            "endsAt": datetime.now(UTC) + lifetime,
        }
