"""The daemon reads the file of splits, payouts and rolls again whenever it changes."""

import asyncio
import logging
from pathlib import Path

from streamer.common.errors import InputError
from streamer.common.wording import counted, printable
from streamer.config.assembly import tape_options
from streamer.daemon.running.monitor_runner import MonitorRunner
from streamer.daemon.running.own_alerts import OwnAlert
from streamer.daemon.scheduled.position_files import Stamp, stamp_of
from streamer.monitor.monitor import Monitor

log = logging.getLogger(__name__)


class ActionFile:
    """This gives the monitor the file's new actions once it has stopped changing. A refused file changes none."""

    def __init__(self, runner: MonitorRunner, alert: OwnAlert) -> None:
        self._runner = runner
        self._alert = alert
        self._seen: Stamp = None
        self._taken: tuple[Monitor, Stamp] | None = None

    async def read_actions(self) -> None:
        monitor = self._runner.live.monitor
        if not (name := monitor.settings.actions_file):
            return self._alert.end("There is no longer a file of actions")
        earlier, self._seen = self._seen, stamp_of(Path(name))
        if self._seen != earlier or self._taken == (monitor, self._seen):
            return None
        from streamer.files.action_lists import read_actions

        self._taken = monitor, self._seen
        try:
            actions = await asyncio.to_thread(read_actions, Path(name), tape_options(monitor.settings))
        except InputError as error:
            return self._alert.announce(f"The splits, payouts and rolls stay as they were. {error}")
        if actions != monitor.actions.listed:
            await self._runner.thread.run(monitor.actions.declare, actions)
            log.info("%s", printable(f"{name} now lists {counted(len(actions), 'action')}."))
        return self._alert.end("The file of actions has been read")
