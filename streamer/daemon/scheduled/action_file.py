"""The file of splits, payouts and rolls, read again whenever it changes."""

import asyncio
import logging
from functools import partial
from pathlib import Path

from streamer.common.errors import InputError
from streamer.common.wording import counted, printable
from streamer.config.assembly import tape_options
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.scheduled.position_files import Stamp, stamp_of
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.monitor import Monitor
from streamer.schema.records import Alert, AlertState

ACTIONS_FILE = "actions file"  # the symbol of an alert about it

log = logging.getLogger(__name__)


class ActionFile:
    """Gives the monitor the file's new actions once it has stopped changing. A file that is refused changes none."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._runner = runner
        self._seen: Stamp = None
        self._taken: tuple[Monitor, Stamp] | None = None

    async def review(self, told: Alert | None, now: int) -> list[Alert]:
        """Return the notices to send. `told` is the open alert about the file, if there is one."""
        monitor = self._runner.live.monitor
        cycle = AlertLifeCycle(ACTIONS_FILE, "data", AlertState(told.id, told.severity) if told else None)
        if not (name := monitor.settings.actions_file):
            return cycle.end(now, "There is no longer a file of actions")
        earlier, self._seen = self._seen, stamp_of(Path(name))
        if self._seen != earlier or self._taken == (monitor, self._seen):
            return []
        from streamer.files.action_lists import read_actions

        self._taken = monitor, self._seen
        try:
            actions = await asyncio.to_thread(read_actions, Path(name), tape_options(monitor.settings))
        except InputError as error:
            return [cycle.announce(now, f"The splits, payouts and rolls stay as they were. {error}")]
        if actions != monitor.actions.listed:
            await self._runner.thread.run(partial(monitor.actions.declare, actions))
            log.info("%s", printable(f"{name} now lists {counted(len(actions), 'action')}."))
        return cycle.end(now, "The file of actions has been read")
