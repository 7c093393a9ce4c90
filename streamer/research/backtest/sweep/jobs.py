"""A sweep's job runs one model on one symbol. Its prices are sent with it, so a worker needs no files."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from streamer.files.tapes.base.rows import each_symbol
from streamer.market.observations import COLUMNS, Batch, Clock, Event
from streamer.monitor.engine.stage import Trial
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.research.backtest.recorder import TrackRecorder
from streamer.research.backtest.track import Track
from streamer.research.replay import replay
from streamer.schema.records import Alert


@dataclass(frozen=True)
class Job:
    """A job is one model to run on one symbol, with the ways of alerting to try on its estimates."""

    symbol: str
    settings: Settings
    trials: Sequence[Trial]
    own: OwnObjects


@dataclass(frozen=True)
class JobResult:
    """A job gives its symbol's track and alerts."""

    track: Track | None  # none: the symbol never had a return
    alerts: list[Alert]


def run_job(job: Job, events: Sequence[Event]) -> JobResult:
    recorder = TrackRecorder(job.settings, job.trials, job.own)
    alerts = [alert for output in replay(map(_writable, events), recorder.monitor) for alert in output.alerts]
    return JobResult(next(iter(recorder.tracks()), None), alerts)


def by_symbol(events: Iterable[Event]) -> dict[str, list[Event]]:
    """Split events by symbol. No symbol's results depend on another's prices, so each can be replayed alone."""
    streams: dict[str, list[Event]] = {}
    for event in events:
        if isinstance(event, Clock):
            for symbol in streams.keys() & event.symbols:
                streams[symbol].append(Clock(event.time, [symbol]))
            continue
        for number, rows in each_symbol(event.symbol):
            streams.setdefault(event.symbols[number], []).append(event.select(rows))
    return streams


def _writable(event: Event) -> Event:
    """Arrays that came over a network may be read-only, and compiled code would be compiled again for those."""
    if not isinstance(event, Batch):
        return event
    columns = {name: getattr(event, name) for name in ("symbol", *COLUMNS)}
    return dataclasses.replace(event, **{name: column.copy() for name, column in columns.items() if column is not None})
