"""Feeds and sinks connect to an MQTT broker through this module, the only one that uses aiomqtt."""

import asyncio
import contextlib
import logging
import socket
import ssl
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeAlias
from urllib.parse import unquote

import aiomqtt
from paho.mqtt.client import MQTT_CLEAN_START_FIRST_ONLY
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamer.common.errors import InputError
from streamer.common.tasks import for_at_most
from streamer.net.endpoints import BrokerConfig, split_url
from streamer.net.secrets import expand, public_url, scrub

Receiver: TypeAlias = Callable[[bytes, str], None]  # payload, topic

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE = 15  # seconds; a dead connection is noticed within twice this
_SESSION_EXPIRY = 7 * 86_400
_MOST_IN_FLIGHT = 65_535
_CLOSING_SECONDS = 0.1
_FIRST_FAILURE_CODE = 0x80
_LOGIN_REFUSED = (0x86, 0x87)
_VERSION_REFUSED = (0x81, 0x82, 0x84)

# The library warns at every failed attempt. The same faults are raised, and reported by the feed or the sink.
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.ERROR)


class BrokerError(Exception):
    """The broker is out of reach or the connection broke. The message is a plain sentence without secrets."""


class BrokerRefusedError(BrokerError):
    """The broker turned down a login or a subscription, or its certificate is not trusted."""


class Connection:
    """This is one live connection. Its errors leave `Broker.connect` as `BrokerError`."""

    def __init__(self, client: aiomqtt.Client, name: str) -> None:
        self._client = client
        self._name = name

    async def publish(self, topic: str, payload: bytes | str, *, retain: bool = False, qos: int = 1) -> None:
        """At QoS 1, return once the broker has acknowledged the message."""
        await self._client.publish(topic, payload, qos=qos, retain=retain)

    async def subscribe(self, topics: Sequence[str]) -> None:
        granted = await self._client.subscribe([(topic, 1) for topic in topics])
        for topic, code in zip(topics, granted, strict=False):
            if _number(code) >= _FIRST_FAILURE_CODE:
                raise BrokerRefusedError(f"{self._name} refused the subscription to {topic}.")

    async def lost(self) -> None:
        """Wait for as long as the connection lives, then raise."""
        await anext(self._client.messages)  # messages go to the receiver, so only the end comes this way


class Broker:
    """This checks a broker's configuration, raising InputError, and connects to it any number of times."""

    def __init__(self, config: BrokerConfig) -> None:
        url = split_url(config.url, _PORTS)
        self.name = public_url(config.url)
        self._config = config
        self._host, self._port = url.hostname or "", url.port or _PORTS[url.scheme]
        self._username = expand(config.username or "") or unquote(url.username or "") or None
        self._password = expand(config.password or "") or unquote(url.password or "") or None
        self._client_id = expand(config.client_id or "") or None
        self._tls = _tls_context(config) if url.scheme == "mqtts" else None
        if self._password and not self._username:
            raise InputError(f"The password for {self.name} needs a username.")
        if not self._tls and (config.ca_file or config.cert_file or config.key_file):
            raise InputError(f"Certificates are given for {self.name}, but TLS needs a URL that starts with mqtts://.")

    @contextlib.asynccontextmanager
    async def connect(
        self, *, will: tuple[str, bytes | str] | None = None, receiver: Receiver | None = None
    ) -> AsyncIterator[Connection]:
        """Connect. `will` is a retained (topic, payload); `receiver` is called with each message as it is read."""
        if isinstance(asyncio.get_running_loop(), BaseProactorEventLoop):
            raise BrokerRefusedError("On Windows, MQTT needs your program to run an asyncio.SelectorEventLoop.")
        try:
            async with contextlib.AsyncExitStack() as stack:
                try:
                    client = await _open(self._client(will, receiver, modern=bool(receiver)), stack)
                except aiomqtt.MqttError as error:
                    if not (receiver and _may_lack_version_5(error)):
                        raise
                    client = await _open(self._client(will, receiver, modern=False), stack)
                yield Connection(client, self.name)
        except aiomqtt.MqttError as error:
            raise self._explain(error) from None

    def _client(
        self, will: tuple[str, bytes | str] | None, receiver: Receiver | None, *, modern: bool
    ) -> aiomqtt.Client:
        """Make a client for each attempt, since a reused one can report success after a refused login."""
        keep_session = bool(receiver and self._client_id)
        return aiomqtt.Client(
            self._host,
            self._port,
            username=self._username,
            password=self._password,
            identifier=self._client_id,
            tls_context=self._tls,
            keepalive=_KEEPALIVE,
            logger=_library_log,
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            queue_type=_handing_to(receiver) if receiver else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            protocol=aiomqtt.ProtocolVersion.V5 if modern else aiomqtt.ProtocolVersion.V311,
            properties=_subscriber_properties(keep_session) if modern else None,
            clean_session=None if modern else not keep_session,
            clean_start=not keep_session if modern else MQTT_CLEAN_START_FIRST_ONLY,
        )

    def _explain(self, error: aiomqtt.MqttError) -> BrokerError:
        if isinstance(error, aiomqtt.MqttCodeError) and _number(error.rc) in _LOGIN_REFUSED:
            return BrokerRefusedError(f"{self.name} refused the login: check username and password.")
        if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
            reason = cause.verify_message.rstrip(".")
            return BrokerRefusedError(f"The certificate of {self.name} is not trusted ({reason}): check ca_file.")
        reason = scrub(str(error.__cause__ or error), self._config.url, self._config.password).rstrip(".")
        return BrokerError(f"No connection to {self.name}: {reason}.")


async def _open(client: aiomqtt.Client, stack: contextlib.AsyncExitStack) -> aiomqtt.Client:
    try:
        return await stack.enter_async_context(client)
    except aiomqtt.MqttError:
        # After a failed handshake aiomqtt leaves the socket open, and a slow broker would yet accept it. Leaving the
        # client closes the socket at once, and then waits for a confirmation that never comes.
        with contextlib.suppress(aiomqtt.MqttError):
            async with for_at_most(_CLOSING_SECONDS):
                await client.__aexit__(None, None, None)
        raise


def _number(code: object) -> int:
    value = getattr(code, "value", code)
    return value if isinstance(value, int) else 0


def _may_lack_version_5(error: aiomqtt.MqttError) -> bool:
    """An older broker either says so, or hangs up and leaves the handshake to time out."""
    if isinstance(error, aiomqtt.MqttCodeError):
        return _number(error.rc) in _VERSION_REFUSED
    return "Operation timed out" in str(error)


def _subscriber_properties(keep_session: bool) -> Properties:
    """Subscribers prefer MQTT 5, since mosquitto drops messages for an older client that is 1,020 behind."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = _MOST_IN_FLIGHT
    properties.SessionExpiryInterval = _SESSION_EXPIRY if keep_session else 0
    return properties


def _handing_to(receiver: Receiver) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Hand messages straight on. aiomqtt's own queue has no bound, and costs a task for every message."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receiver(item.payload, item.topic.value)

    return Handover


def _tls_context(config: BrokerConfig) -> ssl.SSLContext:
    if config.key_file and not config.cert_file:
        raise InputError("key_file needs a cert_file.")
    loading = config.ca_file
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if loading := config.cert_file:
            context.load_cert_chain(loading, config.key_file, password="")  # else an encrypted key prompts
    except OSError as error:
        raise InputError(f"Cannot load the certificate {loading}: {error.strerror}.") from None
    return context
