"""/api/portfolios gives the latest figures of every portfolio."""

import msgspec

from streamer.common.times import format_time
from streamer.daemon.daemon import Daemon
from streamer.monitor.portfolios.wording import warnings_of
from streamer.monitor.settings.resolved import horizons_of
from streamer.schema.records import LimitUse, PositionRisk, StressResult
from streamer.schema.risk import HorizonRisk, horizon_risks


class PortfolioEntry(msgspec.Struct):
    """An entry gives one portfolio's figures in money. Most fields are those of `PortfolioRow`."""

    name: str
    time: str
    currency: str | None
    value: float
    gross: float
    pnl: float
    volatility: float
    value_at_risk: float
    expected_shortfall: float
    var_limit: float | None
    firing: bool
    horizons: list[HorizonRisk]
    positions: tuple[PositionRisk, ...]
    unpriced: tuple[str, ...]
    stale: tuple[str, ...]
    cash: float
    priced_share: float
    limits: tuple[LimitUse, ...]
    stress: tuple[StressResult, ...]
    warnings: list[str]


async def portfolios_of(daemon: Daemon) -> list[PortfolioEntry]:
    rows = await daemon.runner.thread.run(lambda: daemon.live.monitor.groups.books())
    names = [horizon.name for horizon in horizons_of(daemon.setup.config)]
    firing = {alert.symbol for alert in daemon.outbox.open.values() if alert.kind == "risk"}
    return [
        PortfolioEntry(
            **{name: getattr(row, name, None) for name in PortfolioEntry.__struct_fields__}  # type: ignore[arg-type]
            | {
                "time": format_time(row.time, row.dated),
                "firing": row.name in firing,
                "horizons": horizon_risks(row, names),
                "warnings": warnings_of(row),
            }
        )
        for row in rows
    ]
