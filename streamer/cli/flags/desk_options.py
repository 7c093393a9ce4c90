"""These flags tell a command where to find a daemon, or its state folder."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from streamer.cli.flags.declaring import flag, switch
from streamer.common.errors import InputError

if TYPE_CHECKING:
    from streamer.config.file import Config
    from streamer.net.daemon_client import DaemonClient

AS_JSON = switch("Print JSON.", name="json")


@dataclass(frozen=True, kw_only=True)
class FolderFlags:
    """These flags name a daemon's state folder."""

    state_dir: Path | None = flag("DIR", "The daemon's state folder.")
    config: Path | None = flag("FILE", "The daemon's configuration.")

    def folder(self) -> Path:
        if folder := self.state_dir or (self.config and self._read().state_dir):
            return Path(folder)
        raise InputError("Name the state folder with --state-dir, or give a --config that has a state_dir.")

    def _read(self) -> "Config":
        from streamer.config.resolving import resolve_config

        return resolve_config(self.config)


@dataclass(frozen=True, kw_only=True)
class DaemonAddress(FolderFlags):
    """These flags say where a running daemon is."""

    url: str | None = flag("URL", "The daemon's address. Default: from its state folder or configuration.")

    def client(self) -> "DaemonClient":
        from streamer.net.daemon_client import DaemonClient
        from streamer.net.listening import ADDRESS_FILE, DEFAULT, parse_address, reachable_url
        from streamer.net.secrets import expand

        http = self._read().http if self.config else None
        url = self.url
        with contextlib.suppress(InputError, OSError, ValueError):
            url = url or (self.folder() / ADDRESS_FILE).read_text().strip()
        if not url and self.state_dir:
            raise InputError(f"No daemon is using the state folder {self.state_dir}.")
        url = url or reachable_url(*parse_address(http.listen) if http and http.listen else DEFAULT)
        return DaemonClient(url, expand(http.token) if http and http.token else os.environ.get("VOLMON_TOKEN"))
