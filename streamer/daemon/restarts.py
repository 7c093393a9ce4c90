"""A new configuration may restart some symbols. The state folder shows which, and is not changed by the check."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from streamer.common.errors import InputError
from streamer.common.wording import listed
from streamer.daemon.running.live_monitor import GROUPS
from streamer.daemon.setup import DaemonSetup
from streamer.daemon.storage.database import state_file
from streamer.daemon.storage.sqlite_file import DamagedError, connected
from streamer.monitor.carry_over import consequences, series_in
from streamer.schema.formats import NewerFormatError


def foreseen_restarts(setup: DaemonSetup) -> list[str]:
    """Return a sentence for each consequence, with its symbols. A state from a later volmon is an InputError."""
    if not setup.config.state_dir or not (file := state_file(Path(setup.config.state_dir))).path.is_file():
        return []
    symbols: defaultdict[str, list[str]] = defaultdict(list)
    try:
        with connected(file.path, must_exist=True) as connection:
            file.version(connection)
            for (name,) in connection.execute("SELECT name FROM checkpoints ORDER BY name").fetchall():
                for (state,) in connection.execute("SELECT state FROM checkpoints WHERE name = ?", (name,)).fetchall():
                    for subject, consequence in _consequences(setup, name, state):
                        symbols[consequence].append(subject)
    except (DamagedError, sqlite3.Error) as error:
        return [f"{file.path} cannot be read ({error}). If it is damaged, the daemon repairs it when it starts."]
    sentences = [f"for {listed(names)}, {consequence}" for consequence, names in symbols.items()]
    return sentences or ["every symbol goes on from its saved state"]


def _consequences(setup: DaemonSetup, name: str, state: bytes) -> Iterator[tuple[str, str]]:
    try:
        if name == GROUPS:
            yield from ((group, "the factor model restarts") for group in setup.monitor.groups.would_restart(state))
        elif setup.wants(name):
            yield from ((name, each) for each in consequences(series_in(state), setup.monitor.settings_of(name)))
        else:
            yield name, "monitoring stops, since no feed lists them; their state is kept"
    except NewerFormatError as error:
        raise InputError(f"The state of {name or 'the groups'} cannot be used, since {error}.") from None
    except ValueError:
        yield name or "the groups", "the saved state is damaged, so the backup's is used if there is one"
