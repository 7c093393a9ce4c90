"""/api/status shows a running daemon at a glance."""

import time

from streamer.web.watchlist import Watchlist

_WILDEST = 10


async def status_of(watchlist: Watchlist) -> dict[str, object]:
    daemon = watchlist.daemon
    overview = await watchlist.overview("", 0)
    outbox = daemon.outbox
    acknowledged = daemon.outbox.routing.acknowledgements.by_id
    wildest = [daemon.bus.rows[series] for series, _ in daemon.bus.rows.wildest(_WILDEST)]
    return {
        "not_ready": daemon.why_not_ready(),
        "durable": daemon.store.durable or daemon.setup.config.cluster is not None,
        "counts": overview.counts,
        "feeds": overview.feeds,
        "sinks": [
            {
                "name": name,
                "delivered": r.sent,
                "waiting": len(r.waiting),
                "dropped": r.dropped,
                "fault": r.faults.detail,
            }
            for name, r in outbox.runners.items()
        ],
        "wildest": [
            {"symbol": r.series, "price": r.price, "volatility": r.shown_volatility, "times_normal": r.times_normal}
            | ({"absolute": True} if r.absolute else {})
            for r in wildest
        ],
        "open_alerts": [{"notice": each, "acknowledged": each.id in acknowledged} for each in outbox.open.values()],
        "silences": outbox.routing.silences.in_force(time.time()),
        "faults": overview.faults
        + [f"{name}: {log.detail}" for name, log in daemon.desk.faults().items() if log.detail],
    }
