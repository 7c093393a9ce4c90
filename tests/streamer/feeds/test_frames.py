"""The connection that cuts out frames itself must give what the library's own gives, whatever comes and however."""

import asyncio
from itertools import pairwise
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.asyncio.client import ClientConnection, connect
from websockets.asyncio.server import serve
from websockets.client import ClientProtocol
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK
from websockets.extensions.permessage_deflate import ClientPerMessageDeflateFactory, ServerPerMessageDeflateFactory
from websockets.server import ServerProtocol
from websockets.uri import parse_uri

from streamer.feeds.frames import BatchingConnection

LARGEST = 2**21
SIZES = st.sampled_from([0, 1, 125, 126, 300, 1000, 1001, 65_535, 65_536, LARGEST + 1])
PAYLOADS = st.builds(lambda start, size: (start * size)[:size], st.binary(min_size=1, max_size=3), SIZES)
STEPS = st.one_of(
    st.tuples(st.sampled_from(["send_text", "send_binary", "uncompressed"]), PAYLOADS),
    st.tuples(st.just("fragments"), st.lists(st.binary(max_size=9), min_size=2, max_size=3)),
    st.tuples(st.sampled_from(["send_ping", "garbage"]), st.binary(min_size=10, max_size=14)),  # a whole header
    # Masked, not inflatable, with a reserved bit, a continuation of nothing, a fragment left open, and a close.
    st.tuples(
        st.just("garbage"),
        st.sampled_from([b"\x81\x81abcde", b"\xc1\x02\xff\xff", b"\xa1\x01a", b"\x80\x01a", b"\x01\x01a", b"\x88\x00"]),
    ),
)


def on_the_wire(request, steps, compressed):
    server = ServerProtocol(extensions=[ServerPerMessageDeflateFactory()] * compressed)
    server.receive_data(request)
    server.send_response(server.accept(*server.events_received()))
    for step, payload in steps:
        if step == "garbage":
            server.writes.append(payload)
        elif step == "uncompressed":
            extensions, server.extensions = server.extensions, []
            server.send_text(payload)
            server.extensions = extensions
        elif step == "fragments":
            server.send_text(payload[0], fin=False)
            for count, fragment in enumerate(payload[1:], 2):
                server.send_ping(b"between")
                server.send_continuation(fragment, fin=count == len(payload))
        else:
            getattr(server, step)(payload)
    return b"".join(server.data_to_send())


async def received(kind, steps, compressed, cuts):
    """The messages, how many frames went back, and the reason for the end."""
    extensions = [ClientPerMessageDeflateFactory()]
    connection = kind(ClientProtocol(parse_uri("ws://127.0.0.1"), extensions=extensions, max_size=LARGEST))
    connection.connection_made(transport := mock.Mock())
    handshake = asyncio.create_task(connection.handshake())
    await asyncio.sleep(0)
    wire, messages = on_the_wire(transport.write.call_args.args[0], steps, compressed), []
    for start, end in pairwise(sorted({0, len(wire), *(cut % len(wire) for cut in cuts)})):
        connection.data_received(wire[start:end])
    await handshake
    connection.connection_lost(None)
    try:
        while True:
            messages += await connection.take() if kind is BatchingConnection else [await connection.recv(decode=False)]
    except ConnectionClosed as closed:
        return messages, transport.write.call_count, str(closed)


@settings(max_examples=300)
@given(st.lists(STEPS, max_size=8), st.booleans(), st.lists(st.integers(0, 600) | st.integers(-50, 10**7), max_size=30))
def test_any_stream_cut_anywhere_gives_what_the_library_gives(steps, compressed, cuts):
    ours = asyncio.run(received(BatchingConnection, steps, compressed, cuts))
    assert ours == asyncio.run(received(ClientConnection, steps, compressed, []))


@pytest.mark.parametrize("compression", [None, "deflate"])
async def test_messages_come_in_order_from_a_real_server(compression):
    sent = [f"trade {number} " * (number % 7) ** 5 for number in range(300)]

    async def attend(client):
        for message in sent:
            await client.send([message[:3], message[3:]] if len(message) % 5 == 1 else message)
        await (await client.ping())

    async with serve(attend, "127.0.0.1", 0, compression=compression) as server:
        url, messages = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", []
        async with connect(url, proxy=None, create_connection=BatchingConnection) as socket:
            with pytest.raises(ConnectionClosedOK):
                while True:
                    messages += await socket.take()
    assert messages == [message.encode() for message in sent]
