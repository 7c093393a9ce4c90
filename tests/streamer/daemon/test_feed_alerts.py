import re
from pathlib import Path

import msgspec

from streamer.daemon.inputs.feed_alerts import GAP_SETTLING, FeedAlerts
from streamer.schema.records import Alert


class Scene:
    """A feed's alerts, with time passing a second at a time."""

    def __init__(self, still_open=(), feed="venue"):
        self.now, self.sent = 1e9, []
        self.alerts = FeedAlerts(feed, self.sent.append, still_open, self.now)

    def spend(self, seconds, health, ticking=True):
        self.alerts.health(health, "why", self.now)
        for _ in range(int(seconds)):
            self.now += 1
            if health == "connected" and ticking:
                self.alerts.ticked()
            self.alerts.review(self.now, lambda symbol: ticking)
        return [alert.status for alert in self.sent]


def test_a_routine_reconnection_tells_nobody():
    scene = Scene()
    for _ in range(5):
        scene.spend(600, "connected")
        assert scene.spend(3, "disconnected") == []


def test_an_outage_fires_once_and_resolves():
    scene = Scene()
    scene.spend(60, "connected")
    for _ in range(20):
        assert scene.spend(30, "disconnected") == ["firing"]
    assert scene.spend(10, "connected") == ["firing", "resolved"]
    assert len({alert.id for alert in scene.sent}) == 1 and scene.sent[0].kind == "feed"


def test_a_socket_that_connects_and_stays_dead_is_one_alert():
    scene = Scene()
    for _ in range(50):
        scene.spend(20, "connected", ticking=False)
        assert scene.spend(2, "silent") == ["firing"]


def test_a_feed_that_flaps_all_day_soon_keeps_its_alert_open():
    scene = Scene()
    for _ in range(1000):
        scene.spend(60, "connected")
        statuses = scene.spend(20, "disconnected")
    assert statuses.count("firing") <= 5 and statuses[-1] == "firing"


def test_failure_escalates():
    scene = Scene()
    scene.spend(30, "disconnected")
    assert scene.spend(1, "failed") == ["firing", "escalated"]
    assert scene.sent[-1].severity == "critical"


def test_gaps_are_gathered_into_one_alert():
    scene = Scene()
    for _ in range(7):
        scene.alerts.gap("A", 3, scene.now)
        scene.spend(60, "connected")
    assert scene.spend(GAP_SETTLING, "connected") == ["firing", "resolved"]
    assert "gaps: 7, trades missed: 21" in scene.sent[-1].message


def test_an_alert_from_before_a_restart_is_not_repeated_and_is_resolved():
    before = Scene()
    before.spend(30, "disconnected")
    after = Scene(still_open=before.sent)
    assert after.spend(30, "disconnected") == []
    assert after.spend(10, "connected") == ["resolved"]
    assert after.sent[0].id == before.sent[0].id


def test_alerts_that_the_first_release_left_open_keep_their_ids():
    stored = msgspec.json.Decoder(Alert).decode_lines(Path(__file__).with_name("feed-alerts-v1.jsonl").read_bytes())
    scene = Scene(still_open=stored)
    assert scene.spend(30, "disconnected", ticking=False) == []
    assert scene.spend(GAP_SETTLING, "connected") == ["resolved"] * 3
    assert {alert.id for alert in scene.sent} == {alert.id for alert in stored}


def test_after_a_restart_each_open_alert_is_resolved_by_its_own_feed_alone():
    before = Scene()
    before.spend(30, "disconnected")
    before.spend(1, "failed")
    before.alerts.gap("A", 3, before.now)
    before.alerts.refused("B", "unknown", before.now)
    still_open = {alert.id: alert for alert in before.sent}
    assert len(still_open) == 3 and all(re.fullmatch("[0-9a-f]{16}", identity) for identity in still_open)
    assert Scene(still_open.values(), feed="another").spend(GAP_SETTLING, "connected") == []
    after = Scene(still_open.values())
    assert after.spend(GAP_SETTLING, "connected") == ["resolved"] * 3
    assert {alert.id for alert in after.sent} == still_open.keys()
