"""The MQTT feed and the broker connection, against a real mosquitto."""

import asyncio
import functools
import json
import logging
import ssl
import subprocess

import aiomqtt
import pytest

from streamer.common.times import DAY
from streamer.net.endpoints import BrokerConfig
from streamer.net.mqtt import Broker, BrokerError
from tests.servers import Server, eventually, free_port, mosquitto, program
from tests.streamer.feeds import venues
from tests.streamer.feeds.receiver import running

PASSWORD = "p@ss/word 1"


def tick(number):
    return json.dumps({"symbol": "X", "time": 1_700_000_000 + number, "price": 1.0 + number})


def url(server, scheme="mqtt"):
    return f"{scheme}://127.0.0.1:{server.port}"


async def publish(payloads, topic="ticks/X", **config):
    async with Broker(BrokerConfig(**config)).connect() as connection:
        for payload in payloads:
            await connection.publish(topic, payload)


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as server:
        yield server


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A self-signed certificate for loopback, and its key."""
    cert, key = (str(tmp_path_factory.mktemp("tls") / name) for name in ("cert.pem", "key.pem"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    return cert, key


@pytest.fixture
def guarded(tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "quant", PASSWORD], check=True)
    with mosquitto(tmp_path, f"password_file {passwords}") as server:
        yield server


async def test_closes_with_bare_dates_are_dated(broker):
    async with running(type="mqtt", url=url(broker)) as receiver:
        await receiver.is_now("connected")
        await publish(
            ["junk", '{"symbol": "CHF", "time": "1970-01-03", "price": 1.2}', "\ufeff" + tick(0)], url=url(broker)
        )
        await receiver.has(2)
    assert (receiver.trades[0], receiver.dated, receiver.discards) == (
        ("CHF", 2 * DAY, 1.2),
        [True, False],
        {"malformed": 1},
    )


async def test_the_symbol_can_come_from_the_topic(broker):
    async with running(type="mqtt", url=url(broker), fields={"symbol": ""}) as receiver:
        await receiver.is_now("connected")
        await publish([tick(0)], "ticks/fx/EURUSD", url=url(broker))
        await receiver.has(1)
    assert receiver.received[0].symbol == "EURUSD"


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_burst_loses_nothing_even_with_the_brokers_default_queue(tmp_path, qos):
    count = 10_000
    with mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 1000") as server:
        async with running(type="mqtt", url=url(server)) as receiver:
            await receiver.is_now("connected")
            command = [program("mosquitto_pub"), *f"-h 127.0.0.1 -p {server.port} -t ticks/X -q {qos} -l".split()]
            # This blocks the event loop, so the whole burst is published before the feed reads any of it.
            subprocess.run(command, input="\n".join(map(tick, range(count))), text=True, check=True)  # noqa: ASYNC221
            await receiver.has(count)
    assert [tick.price for tick in receiver.received] == [1.0 + number for number in range(count)]


async def test_the_feed_outlives_a_restart_of_an_idle_broker(broker, caplog):
    async with running(type="mqtt", url=url(broker)) as receiver:
        await receiver.is_now("connected")
        broker.stop()
        await receiver.is_now("disconnected", times=2)
        broker.start()
        await receiver.is_now("connected", times=2)
        await publish([tick(0)], url=url(broker))
        await receiver.has(1)
    assert not caplog.text


async def test_with_a_client_id_the_broker_keeps_what_came_while_away(broker):
    async with running(type="mqtt", url=url(broker), client_id="desk") as receiver:
        await receiver.is_now("connected")
    await publish(map(tick, range(3)), url=url(broker))
    async with running(type="mqtt", url=url(broker), client_id="desk") as receiver:
        await receiver.has(3)


async def test_a_broker_without_version_5(tmp_path):
    port, config = free_port(), tmp_path / "nats.conf"
    config.write_text(
        f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\njetstream {{store_dir: "{tmp_path}"}}\n'
        f'mqtt {{listen: "127.0.0.1:{port}"}}'
    )
    with Server([program("nats-server"), "-c", config], port, tmp_path / "nats.log") as server:
        async with running(type="mqtt", url=url(server)) as receiver:
            await receiver.is_now("connected")
            await publish([tick(0)], url=url(server))
            await receiver.has(1)


async def test_a_login_from_the_environment(guarded, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    async with running(type="mqtt", url=url(guarded), username="quant", password="${BROKER_PASSWORD}") as receiver:
        await receiver.is_now("connected")
        await publish([tick(0)], url=f"mqtt://quant:p%40ss%2Fword%201@127.0.0.1:{guarded.port}")
        await receiver.has(1)
    assert PASSWORD not in caplog.text


async def test_a_refused_login_is_explained(guarded, caplog):
    async with running(type="mqtt", url=f"mqtt://quant:mistaken@127.0.0.1:{guarded.port}") as receiver:
        await receiver.task
    assert receiver.states == ["connecting", "failed"]
    assert receiver.details[-1] == f"{url(guarded)} refused the login: check username and password."
    assert "mistaken" not in receiver.name
    assert not caplog.text


async def test_tls_with_a_client_certificate(tmp_path, certificate):
    cert, key = certificate
    settings = f"allow_anonymous true\ncafile {cert}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true"
    with mosquitto(tmp_path, settings) as server:
        config = {"url": url(server, "mqtts"), "ca_file": cert, "cert_file": cert, "key_file": key}
        async with running(type="mqtt", **config) as receiver:
            await receiver.is_now("connected")
            await publish(map(tick, range(50)), **config)
            await receiver.has(50)
        async with running(type="mqtt", url=config["url"]) as receiver:
            await receiver.task
    assert receiver.states == ["connecting", "failed"]
    assert "is not trusted" in receiver.details[-1]


async def test_a_websocket_checks_certificates_too(certificate, monkeypatch):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificate)
    async with venues.Server(ssl=context) as server:
        async with running(type="websocket", url=server.url) as receiver:
            await receiver.task
        assert "is not trusted" in receiver.details[-1]
        monkeypatch.setenv("SSL_CERT_FILE", certificate[0])
        async with running(type="websocket", url=server.url) as receiver:
            await receiver.is_now("connected")


async def test_a_publisher_learns_that_its_broker_is_gone(broker):
    with pytest.raises(BrokerError, match=r"No connection to mqtt://127\.0\.0\.1"):
        async with Broker(BrokerConfig(url=url(broker))).connect(will=("status", "offline")) as connection:
            await asyncio.to_thread(broker.stop)
            await connection.lost()


async def test_a_message_that_fills_the_socket_arrives_whole_and_holds_up_no_later_one(broker):
    payloads, received = [b"first", bytes(range(256)) * 80_000, b"last"], []
    async with Broker(BrokerConfig(url=url(broker))).connect(
        receiver=lambda payload, _: received.append(payload)
    ) as own:
        await own.subscribe(["ticks/X"])
        await publish(payloads, url=url(broker))
        await eventually(lambda: len(received) == len(payloads))
    assert received == payloads


async def test_messages_that_are_waiting_are_read_in_order(broker):
    payloads, received = [str(number) for number in range(1000)], []

    def receive(payload, _):
        received.append(payload.decode())

    async with Broker(BrokerConfig(url=url(broker))).connect(receiver=receive) as own:
        await own.subscribe(["ticks/X"])
        command = [program("mosquitto_pub"), "-L", f"{url(broker)}/ticks/X", "-l", "-q", "1"]
        subprocess.run(command, input="\n".join(payloads), text=True, check=True)  # noqa: ASYNC221  # nothing is read yet
        await eventually(lambda: len(received) == len(payloads))
    assert received == payloads


async def test_a_handshake_that_times_out_leaves_no_socket_open(monkeypatch):
    monkeypatch.setattr(aiomqtt, "Client", functools.partial(aiomqtt.Client, timeout=0.2))
    closed = asyncio.Event()

    async def never_answer(reader, writer):
        await reader.read()
        writer.close()
        closed.set()

    async with await asyncio.start_server(never_answer, "127.0.0.1") as server:
        with pytest.raises(BrokerError, match="timed out"):
            async with Broker(BrokerConfig(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")).connect():
                pass
        await asyncio.wait_for(closed.wait(), 5)


async def test_messages_that_are_waiting_reach_the_daemon_in_few_batches(broker):
    async with running(type="mqtt", url=url(broker)) as receiver:
        await receiver.is_now("connected")
        batches = []
        receiver.ticks = lambda ticks, dated: batches.append(len(ticks))
        lines = "\n".join(f'{{"symbol": "X", "time": {1_700_000_000 + number}, "price": 1}}' for number in range(1000))
        command = [program("mosquitto_pub"), "-L", f"{url(broker)}/ticks/X", "-l", "-q", "1"]
        subprocess.run(command, input=lines, text=True, check=True)  # noqa: ASYNC221  # nothing is read yet
        await eventually(lambda: sum(batches) == 1000)
    assert len(batches) < 100
