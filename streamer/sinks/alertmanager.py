"""This sink posts to Prometheus Alertmanager, which ends any alert that it stops hearing about."""

import asyncio
import re
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import aiohttp

from streamer.common.errors import InputError
from streamer.common.times import SECOND, format_time, iso_time
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, RejectedError, SinkError
from streamer.sinks.config import AlertmanagerConfig
from streamer.sinks.webhook import HttpEndpoint

REPEAT_SECONDS = 30.0
_LIFETIME_IN_REPEATS = 10  # long enough to see an alert through a restart of the daemon
_API = "/api/v2/alerts"


class AlertmanagerSink:
    """This posts each notice, and repeats the open alerts so that Alertmanager keeps them."""

    def __init__(self, config: AlertmanagerConfig) -> None:
        self._endpoint = HttpEndpoint(config)
        self._endpoint.url = self._endpoint.url.rstrip("/").removesuffix(_API) + _API
        self.name = self._endpoint.name
        self._labels = config.labels
        self._next_repeat = 0.0
        self._critical: set[str] = set()  # the ids of the open alerts that were last posted as critical
        self._starts: dict[str, int] = {}  # when each open alert began, by id
        for name in config.labels:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise InputError(f"The label {name!r} for Alertmanager may hold only letters, digits and underscores.")

    async def run(self, mailbox: Mailbox) -> None:
        async with self._endpoint.session() as session:
            while True:
                await self._send_next(session, mailbox)

    async def _send_next(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
        try:
            async with asyncio.timeout(max(self._next_repeat - time.monotonic(), 0)):
                [alert] = await mailbox.peek()
        except TimeoutError:
            await self._repeat(session, mailbox)
            return
        link = mailbox.context.link(alert)
        entries = [self._entry(alert, alert.severity, not alert.has_ended, link)]
        # Severity is a label, so to Alertmanager the same alert at its earlier severity is another, which must end.
        if alert.status != "firing" and alert.severity == "critical":
            entries.append(self._entry(alert, "warning", False, link))
        elif alert.severity != "critical" and alert.id in self._critical:
            entries.append(self._entry(alert, "critical", False, link))
        await self._endpoint.post(session, entries)
        is_critical = alert.severity == "critical" and not alert.has_ended
        (self._critical.add if is_critical else self._critical.discard)(alert.id)
        if alert.has_ended:
            del self._starts[alert.id]
        mailbox.delivered()

    async def _repeat(self, session: aiohttp.ClientSession, mailbox: Mailbox) -> None:
        alerts = mailbox.open_alerts()
        self._starts = {alert.id: self._starts[alert.id] for alert in alerts if alert.id in self._starts}
        self._critical |= {alert.id for alert in alerts if alert.severity == "critical"}
        if entries := [self._entry(alert, alert.severity, True, mailbox.context.link(alert)) for alert in alerts]:
            try:
                await self._endpoint.post(session, entries)
            except RejectedError as error:
                raise SinkError(str(error)) from None  # no waiting alert caused this, so none is given up
        self._next_repeat = time.monotonic() + REPEAT_SECONDS

    def _entry(self, alert: Alert, severity: str, firing: bool, link: str | None) -> dict[str, Any]:
        own = {"alertname": f"Volmon{alert.kind.title()}", "symbol": alert.symbol, "severity": severity, "id": alert.id}
        own |= {"test": "true"} if alert.test else {}
        lifetime = timedelta(seconds=REPEAT_SECONDS * _LIFETIME_IN_REPEATS if firing else 0)
        # Without a start, Alertmanager takes the end for it. Of two starts for the same alert, it keeps the earlier.
        start = self._starts.setdefault(alert.id, min(iso_time(alert.time), time.time_ns()))
        return {
            "labels": self._labels | own | {key: value for key in ("scope", "bar") if (value := getattr(alert, key))},
            "annotations": {"summary": alert.message, "time": alert.time},
            "startsAt": format_time(start // SECOND * SECOND),
            "endsAt": datetime.now(UTC) + lifetime,
        } | ({"generatorURL": link} if link else {})
