"""A user or a plug-in can supply a sink as a function that is given each alert."""

import inspect
from collections.abc import Callable
from typing import TypeAlias

import msgspec

from filters import plugins
from streamer.common.errors import as_input_error, check_call
from streamer.common.tasks import SerialThread
from streamer.net.secrets import expand
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, fingerprint
from streamer.sinks.config import PluginSinkConfig

Send: TypeAlias = Callable[[Alert], object]


class FunctionSink:
    """This calls `send` with one alert at a time. If that raises, the alert waits and is offered again."""

    def __init__(self, name: str, send: Send) -> None:
        self.name, self._send = name, send

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:  # a plain function may block
            while True:
                (alert,) = await mailbox.peek()
                if inspect.isawaitable(result := await thread.run(self._send, alert)):
                    await result
                mailbox.delivered()


def plugin_sink(config: PluginSinkConfig) -> FunctionSink:
    options = {key: expand(value) if isinstance(value, str) else value for key, value in config.options.items()}
    with as_input_error():
        make = plugins.load("sink", config.name)
    check_call(f"the sink {config.name!r}", make, **options)
    with as_input_error(f"the sink {config.name!r}: "):
        send = make(**options)
    written = msgspec.json.encode(config.options, order="sorted").decode()
    return FunctionSink(f"{config.name} {fingerprint(written)}", send)
