"""The daemon's parts as a worker needs them: its input is a partition's messages, and its state a checkpoint."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from streamer.cluster.formats import Checkpoint, Message
from streamer.daemon.core import Core
from streamer.daemon.database import Contents
from streamer.daemon.intake import Item
from streamer.daemon.store import Store
from streamer.feeds.base import Inlet
from streamer.market.observations import Batch, Clock
from streamer.monitor.monitor import Monitor
from streamer.monitor.records import Output


class PartitionFeed:
    """Stands in the daemon's list of feeds, so that trouble with NATS is told like any other feed's."""

    name = "nats"

    def __init__(self) -> None:
        self.inlets: asyncio.Queue[Inlet] = asyncio.Queue()

    async def run(self, inlet: Inlet) -> None:
        self.inlets.put_nowait(inlet)
        await asyncio.Event().wait()


class PartitionCore(Core):
    """It heeds only the messages, and never this machine's clock, so a successor says exactly the same."""

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor, 0, None)
        self.inbox: deque[tuple[int, Message]] = deque()  # the event loop adds to it
        self.position = 0

    def step(self, items: Sequence[Item]) -> list[Output]:
        outputs = []
        while self.inbox:
            self.position, message = self.inbox.popleft()
            for event in message.events:
                if isinstance(event, Batch):
                    self._clocks[PartitionFeed.name].observe(self._note_times(event), message.sent)
                outputs.append(self._process(event))
            if message.held_up:
                self._holding = None, 0
            if (overdue := self._overdue(message.sent)) is not None:
                outputs.append(self._process(Clock(overdue, ())))
        return super().step(()) + [output for output in outputs if output != Output()]

    def resume(self, checkpoint: Checkpoint) -> None:
        self.position, self._holding = checkpoint.position, checkpoint.holding

    def checkpoint(self, outbox: Contents) -> Checkpoint:
        self.mark_all_unsaved()
        states = self.save_together(self.unsaved)
        return Checkpoint(self.position, states, self._holding, outbox.open_alerts, outbox.outbox, outbox.sinks)


class PartitionStore(Store):
    """Gives the daemon a checkpoint to start from, and keeps nothing: a partition is only ever saved whole."""

    def __init__(self, load: Callable[[], Awaitable[Checkpoint]]) -> None:
        super().__init__(None)
        self._load = load
        self._states: dict[str, bytes] = {}

    async def read(self) -> Contents:
        checkpoint = await self._load()
        self._states = checkpoint.states
        return Contents(list(checkpoint.states), checkpoint.outbox, checkpoint.open_alerts, checkpoint.sinks)

    async def checkpoints(self, names: list[str]) -> dict[str, bytes]:
        return {name: self._states.pop(name) for name in names}
