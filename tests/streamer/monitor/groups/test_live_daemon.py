import pytest

from streamer.daemon.running import live_monitor
from streamer.market.observations import Tick
from tests.servers import eventually
from tests.streamer.daemon.harness import running
from tests.streamer.monitor.groups.panels import MARKET_DAY, SYMBOLS, TIMES, prices

TICKS = [
    Tick(s, int(t), p)
    for t, row in zip(TIMES, prices().tolist(), strict=True)
    for s, p in zip(SYMBOLS, row, strict=True)
]
GROUPS = {"all": {"weights": {"A": 1.0}}}


async def test_metrics_show_the_group_and_its_alert_outlasts_a_restart(tmp_path):
    config, cut = {"groups": GROUPS, "state_dir": str(tmp_path)}, 9 * (MARKET_DAY + 1)
    async with running(**config) as first:
        await first.pour(TICKS[:cut])
    async with running(**config) as second:
        metrics = await second.metrics()
        assert not second.alerts
        await second.pour(TICKS[cut:])
    assert metrics["group_alert_firing", "all"] == 1
    assert metrics["group_average_correlation", "all"] > 0.5
    exposures = [value for key, value in metrics.items() if key[0] == "group_exposure" and "A" in key]
    variance = sum(value**2 for value in exposures) + metrics["group_residual_volatility", "all", "A"] ** 2
    assert metrics["group_portfolio_volatility", "all"] == pytest.approx(variance**0.5)
    assert [alert.status for alert in second.alerts if alert.id == first.alerts[-1].id][-1] == "resolved"


async def test_a_silent_member_holds_an_alert_back_for_a_moment_only(monkeypatch):
    monkeypatch.setattr(live_monitor, "_GROUP_PATIENCE", 1)
    async with running(groups=GROUPS) as run:
        await run.pour(TICKS[: 9 * MARKET_DAY + 8])
        await eventually(lambda: any(alert.members == SYMBOLS[:8] for alert in run.alerts))
    assert run.alerts[-1].scope == "market"
