"""The flags by which a command finds a daemon, or its state folder."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamer.common.errors import InputError

if TYPE_CHECKING:
    from streamer.config.file import Config
    from streamer.net.daemon_client import DaemonClient

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


@dataclass(frozen=True, kw_only=True)
class FolderFlags:
    """Where the state is."""

    state_dir: Annotated[Path | None, Option(metavar="DIR", help="The daemon's state folder.")] = None
    config: Annotated[Path | None, Option(metavar="FILE", help="The daemon's configuration.")] = None

    def folder(self) -> Path:
        if folder := self.state_dir or (self.config and self._read().state_dir):
            return Path(folder)
        raise InputError("Name the state folder with --state-dir, or give a --config that has a state_dir.")

    def _read(self) -> "Config":
        from streamer.config.resolving import resolve_config

        return resolve_config(self.config)


@dataclass(frozen=True, kw_only=True)
class DaemonAddress(FolderFlags):
    """Where a running daemon is."""

    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="The daemon's address. Default: from its state folder or configuration."),
    ] = None

    def client(self) -> "DaemonClient":
        from streamer.net.daemon_client import DaemonClient
        from streamer.net.listening import ADDRESS_FILE, DEFAULT, parse_address, reachable_url
        from streamer.net.secrets import expand

        http, url = self._read().http if self.config else None, self.url
        with contextlib.suppress(InputError, OSError, ValueError):
            url = url or (self.folder() / ADDRESS_FILE).read_text().strip()
        if not url and self.state_dir:
            raise InputError(f"No daemon is using the state folder {self.state_dir}.")
        url = url or reachable_url(*parse_address(http.listen) if http and http.listen else DEFAULT)
        return DaemonClient(url, expand(http.token) if http and http.token else os.environ.get("VOLMON_TOKEN"))
