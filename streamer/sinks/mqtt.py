"""This sink publishes alerts, each symbol's retained state and the daemon's own status on an MQTT broker."""

import asyncio
import contextlib
import re
from collections.abc import Sequence
from urllib.parse import quote

from msgspec.json import encode

from streamer.common.errors import InputError
from streamer.common.tasks import all_of
from streamer.common.times import format_time
from streamer.monitor.columns import Column
from streamer.net.mqtt import Broker, BrokerError, Connection
from streamer.schema.formats import MQTT_STATE
from streamer.schema.records import Row
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import MqttSinkConfig

# Besides MQTT's own marks: the control characters and non-characters for which a broker hangs up.
_NON_CHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[/+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")
_MOST_IN_FLIGHT = 6  # alerts; aiomqtt complains of more than ten messages in all
_STATES_A_SECOND = 500


def topic_level(symbol: str) -> str:
    """
    >>> topic_level("BTC/USD")
    'BTC%2FUSD'
    """
    return _UNSAFE.sub(lambda unsafe: quote(unsafe[0], safe=""), symbol)


class MqttSink:
    """This publishes under `PREFIX/alerts/`, `PREFIX/state/` and `PREFIX/status`."""

    def __init__(self, config: MqttSinkConfig) -> None:
        self._broker = Broker(config)
        self._prefix = config.prefix.rstrip("/")
        if _UNSAFE.search(re.sub("[/%]", "", self._prefix)):
            raise InputError(f"The prefix {config.prefix!r} cannot start an MQTT topic.")
        self.name = f"mqtt {self._broker.name}/{self._prefix}"
        self._retained: set[str] = set()

    async def run(self, mailbox: Mailbox) -> None:
        status = f"{self._prefix}/status"
        try:
            if mailbox.context.is_test:  # the status and the states belong to the daemon
                async with self._broker.connect() as connection:
                    return await all_of(self._send_alerts(connection, mailbox), connection.lost())
            async with self._broker.connect(will=(status, "offline")) as connection:
                await connection.publish(status, "online", retain=True)
                try:
                    alerts, states = self._send_alerts(connection, mailbox), self._send_states(connection, mailbox)
                    await all_of(alerts, states, connection.lost())
                except asyncio.CancelledError:
                    with contextlib.suppress(Exception):  # a broker sends the will only after an unclean end
                        await asyncio.wait_for(connection.publish(status, "offline", retain=True), 1)
                    raise
        except BrokerError as error:
            raise SinkError(str(error)) from None

    async def _send_alerts(self, connection: Connection, mailbox: Mailbox) -> None:
        while True:
            alerts = await mailbox.peek(_MOST_IN_FLIGHT)
            await all_of(*(connection.publish(self._topic("alerts", a.symbol), encode(a)) for a in alerts))
            mailbox.delivered(len(alerts))

    async def _send_states(self, connection: Connection, mailbox: Mailbox) -> None:
        """Only a series' newest state is sent, and slowly enough not to delay alerts."""
        rows = mailbox.context.rows
        sent: dict[str, Row] = {}
        while True:
            for series in [*rows, *(self._retained - rows.keys())]:
                if (row := rows.get(series)) and row is sent.get(series):
                    continue
                self._retained.add(series)
                state = _state(row, mailbox.context.columns)
                await connection.publish(self._topic("state", series), state, retain=True, qos=0)
                if row:
                    sent[series] = row
                else:
                    sent.pop(series, None)
                    self._retained.remove(series)
                await asyncio.sleep(1 / _STATES_A_SECOND)
            await asyncio.sleep(0.25)

    def _topic(self, kind: str, name: str) -> str:
        return f"{self._prefix}/{kind}/{topic_level(name)}"


def _state(row: Row | None, columns: Sequence[Column]) -> bytes:
    if row is None:
        return b""  # which clears a retained message
    start = {"schema": MQTT_STATE.version, "time": format_time(row.time, row.dated), "symbol": row.symbol}
    numbers = {column.name: column.read(row) for column in columns if column.csv}
    return encode(start | numbers | {"firing": row.firing} | ({"bar": row.bar} if row.bar else {}))
