"""A chat service on loopback, and alerts to send it."""

import time

from aiohttp import web
from msgspec.structs import replace

from streamer.schema.records import Output
from tests.streamer.daemon.harness import Hook, alert


class Chat(Hook):
    """It speaks Gotify's protocol. `answer` gives a status, or a status and headers. `times` has every attempt's."""

    def __init__(self, answer=lambda body: 200):
        super().__init__(answer)
        self.times = []

    def sink(self, **keys):
        return {"type": "apprise", "url": f"gotify://127.0.0.1:{self.port}/token", **keys}

    @property
    def titles(self):
        return [body["title"] for body in self.taken]

    async def _handle(self, request):
        self.times.append(time.monotonic())
        answer = self.answer(body := await request.json())
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status == 200:
            self.taken.append(body)
        return web.Response(status=status, headers=headers)


def notice(symbol, status="firing", severity="warning", **fields):
    return replace(alert(symbol, status, severity, symbol), **{"time": "2024-08-05T01:10:00Z"} | fields)


def publish(run, *alerts):
    run.daemon.bus.publish(Output(alerts=list(alerts)))


def heard(bodies):
    return [(body["symbol"], body["status"]) for body in bodies]
