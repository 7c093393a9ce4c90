"""The real apprise, with its services' addresses turned to loopback stand-ins that answer as the services do."""

import pytest
import requests
from aiohttp import web
from apprise.plugins import pagerduty, telegram

from streamer.sinks import chat
from tests.servers import eventually
from tests.streamer.daemon.harness import Hook, running, setup
from tests.streamer.desk.stand_ins import Chat, notice, publish

TOKEN = "123456789:AAsecretsecretsecret"
UPGRADED = {
    "description": "Bad Request: group chat was upgraded to a supergroup chat",
    "parameters": {"migrate_to_chat_id": -1001234},
}


class Telegram(Hook):
    """`refusal` gives the fields of an error for a message, or None to take it."""

    def __init__(self, monkeypatch, refusal):
        super().__init__()
        self.refusal = refusal
        monkeypatch.setattr(telegram.NotifyTelegram, "notify_url", f"{self.url}/bot")
        monkeypatch.setattr(telegram.NotifyTelegram, "request_rate_per_sec", 0)

    async def _handle(self, request):
        if error := self.refusal(body := await request.json()):
            return web.json_response({"ok": False, "error_code": 400} | error, status=400)
        self.taken.append(body)
        return web.json_response({"ok": True})


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(chat, "SHORTEST_PAUSE", 0)


async def test_a_service_that_fails_neither_repeats_nor_holds_up_the_messages_of_another():
    async with Chat() as good, Chat(lambda _: 500) as bad:
        url = ", ".join(each.sink()["url"] for each in (bad, good))
        async with running(sinks=[good.sink(url=url, group_interval="0s")]) as run:
            publish(run, notice("A"))
            await eventually(lambda: len(bad.times) >= 2 and good.taken)
            publish(run, notice("B"))
            await eventually(lambda: len(good.taken) == 2)
            await run.daemon.reload(setup(sinks=[good.sink(url=url, group_interval="0s")]))
            bad.answer = lambda _: 200
            await eventually(lambda: len(bad.taken) == 2)
    assert good.titles == bad.titles and len(set(good.titles)) == 2


@pytest.mark.parametrize(
    ("error", "reason"),
    [(UPGRADED, "-1001234"), ({"description": f"Bad Request: chat not found {TOKEN}"}, "not found")],
)
async def test_alerts_wait_for_a_telegram_chat_whose_address_is_wrong(monkeypatch, caplog, error, reason):
    server = Telegram(monkeypatch, lambda body: error if body["chat_id"] == -11 else None)
    async with server, running(sinks=[{"type": "apprise", "url": f"tgram://{TOKEN}/-11/-22"}]) as run:
        wrong, right = run.daemon.outbox.runners.values()
        publish(run, notice("A"))
        await eventually(lambda: wrong.faults.count >= 2 and right.sent)
        assert (len(wrong.waiting), wrong.dropped) == (1, 0) and reason in wrong.faults.detail
        await run.daemon.reload(setup(sinks=[{"type": "apprise", "url": f"tgram://{TOKEN}/-1001234"}]))
        await eventually(lambda: len(server.taken) == 2)
    assert [body["chat_id"] for body in server.taken] == [-22, -1001234] and "secret" not in caplog.text


async def test_a_message_that_telegram_cannot_take_is_given_up_with_the_reason(monkeypatch):
    server = Telegram(monkeypatch, lambda _: {"description": "Bad Request: message is too long"})
    async with server, running(sinks=[{"type": "apprise", "url": f"tgram://{TOKEN}/-11"}]) as run:
        [runner] = run.daemon.outbox.runners.values()
        publish(run, notice("A"))
        await eventually(lambda: runner.dropped)
    assert "message is too long" in runner.last_rejection


async def test_pagerduty_resolves_the_incident_that_the_alert_opened(monkeypatch):
    async with Hook() as server:
        monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, "us", server.url)
        monkeypatch.setattr(pagerduty.NotifyPagerDuty, "request_rate_per_sec", 0)
        async with running(sinks=[{"type": "apprise", "url": "pagerduty://routingkey@apikey"}]) as run:
            publish(run, notice("A"), notice("B"), notice("A", "escalated", "critical"), notice("A", "resolved"))
            await eventually(lambda: len(server.taken) == 4)
    events = [(body["event_action"], body["dedup_key"]) for body in server.taken]
    assert events == [("trigger", "idA"), ("trigger", "idB"), ("trigger", "idA"), ("resolve", "idA")]


def test_requests_is_left_as_it_is_for_the_rest_of_the_process():
    setup(sinks=[{"type": "apprise", "url": "json://127.0.0.1"}])
    assert requests.Session.send.__code__.co_filename == requests.sessions.__file__
