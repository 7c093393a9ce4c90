"""Alerts, each symbol's retained state, and the daemon's own status on an MQTT broker."""

import asyncio
import contextlib
import re
from urllib.parse import quote

import msgspec

from streamer.errors import InputError
from streamer.mqtt import Broker, BrokerError, Connection
from streamer.outputs import COLUMNS
from streamer.records import Row
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import MqttSinkConfig
from streamer.times import format_time

# Besides MQTT's own marks: the control characters and non-characters for which a broker hangs up.
_NON_CHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[/+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")
_MOST_IN_FLIGHT = 8  # aiomqtt complains of more than ten
_STATES_A_SECOND = 500
_STATE_SCHEMA = 1


def topic_level(symbol: str) -> str:
    """
    >>> topic_level("BTC/USD")
    'BTC%2FUSD'
    """
    return _UNSAFE.sub(lambda unsafe: quote(unsafe[0], safe=""), symbol)


class MqttSink:
    def __init__(self, config: MqttSinkConfig) -> None:
        self._broker, self._prefix = Broker(config), config.prefix.rstrip("/")
        if _UNSAFE.search(re.sub("[/%]", "", self._prefix)):
            raise InputError(f"The prefix {config.prefix!r} cannot start an MQTT topic.")
        self.name = f"mqtt {self._broker.name}/{self._prefix}"
        self._retained: set[str] = set()

    async def run(self, mailbox: Mailbox) -> None:
        status = f"{self._prefix}/status"
        try:
            async with self._broker.connect(will=(status, "offline")) as connection:
                await connection.publish(status, "online", retain=True)
                try:
                    await self._serve(connection, mailbox)
                except asyncio.CancelledError:
                    with contextlib.suppress(Exception):  # a broker sends the will only after an unclean end
                        await asyncio.wait_for(connection.publish(status, "offline", retain=True), 1)
                    raise
        except BrokerError as error:
            raise SinkError(str(error)) from None

    async def _serve(self, connection: Connection, mailbox: Mailbox) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._send_alerts(connection, mailbox))
                tasks.create_task(self._send_states(connection, mailbox))
                await connection.lost()
        except ExceptionGroup as errors:
            first: Exception = errors
            while isinstance(first, ExceptionGroup):
                first = first.exceptions[0]
            raise first from None

    async def _send_alerts(self, connection: Connection, mailbox: Mailbox) -> None:
        while True:
            alerts = await mailbox.peek(_MOST_IN_FLIGHT)
            async with asyncio.TaskGroup() as sendings:  # tasks start, and so publish, in the order of their making
                for alert in alerts:
                    topic = f"{self._prefix}/alerts/{topic_level(alert.symbol)}"
                    sendings.create_task(connection.publish(topic, msgspec.json.encode(alert)))
            mailbox.delivered(len(alerts))

    async def _send_states(self, connection: Connection, mailbox: Mailbox) -> None:
        """Only a symbol's newest state is sent, at a pace that leaves the way clear for alerts."""
        sent: dict[str, Row] = {}
        while True:
            rows = mailbox.latest_rows()
            for symbol in [*rows, *(self._retained - rows.keys())]:
                row = rows.get(symbol)
                if row is not None and row is sent.get(symbol):
                    continue
                await connection.publish(f"{self._prefix}/state/{topic_level(symbol)}", _state(row), retain=True, qos=0)
                if row is None:
                    self._retained.discard(symbol)
                    sent.pop(symbol, None)
                else:
                    self._retained.add(symbol)
                    sent[symbol] = row
                await asyncio.sleep(1 / _STATES_A_SECOND)
            await asyncio.sleep(0.25)


def _state(row: Row | None) -> bytes:
    if row is None:
        return b""  # which clears a retained message
    values = msgspec.structs.asdict(row) | {"time": format_time(row.time, row.dated), "return": row.log_return}
    return msgspec.json.encode({"schema": _STATE_SCHEMA} | {key: values[key] for key in (*COLUMNS, "firing")})
