"""Alerts in Prometheus Alertmanager, which ends any alert that it stops hearing about."""

import asyncio
import re
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import aiohttp

from streamer.common.errors import InputError
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import AlertmanagerConfig
from streamer.sinks.webhook import HttpEndpoint, RejectedError

REPEAT_SECONDS = 30.0
_LIFETIME_IN_REPEATS = 10  # long enough to see an alert through a restart of the daemon
_API = "/api/v2/alerts"


class AlertmanagerSink:
    """Posts each notice, and repeats the open alerts so that Alertmanager keeps them."""

    def __init__(self, config: AlertmanagerConfig) -> None:
        self._endpoint = HttpEndpoint(config)
        self._endpoint.url = self._endpoint.url.rstrip("/").removesuffix(_API) + _API
        self.name, self._labels = self._endpoint.name, config.labels
        self._next_repeat = 0.0
        for name in config.labels:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise InputError(f"The label {name!r} for Alertmanager may hold only letters, digits and underscores.")

    async def run(self, mailbox: Mailbox) -> None:
        await self._endpoint.deliver(mailbox, lambda session: self._send_next(session, mailbox))

    async def _send_next(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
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
        await self._endpoint.post(session, entries)
        mailbox.delivered()

    async def _repeat(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
        if entries := [self._entry(alert, alert.severity, firing=True) for alert in mailbox.open_alerts()]:
            try:
                await self._endpoint.post(session, entries)
            except RejectedError as error:
                raise SinkError(str(error)) from None  # no waiting alert caused this, so none is given up
        self._next_repeat = time.monotonic() + REPEAT_SECONDS

    def _entry(self, alert: Alert, severity: str, firing: bool) -> dict[str, Any]:
        own = {"alertname": f"Volmon{alert.kind.title()}", "symbol": alert.symbol, "severity": severity, "id": alert.id}
        lifetime = timedelta(seconds=REPEAT_SECONDS * _LIFETIME_IN_REPEATS if firing else 0)
        return {
            "labels": self._labels | own | {key: value for key in ("scope", "bar") if (value := getattr(alert, key))},
            "annotations": {"summary": alert.message, "time": alert.time},
            "endsAt": datetime.now(UTC) + lifetime,
        }
