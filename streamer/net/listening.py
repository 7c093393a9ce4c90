"""The HTTP server gets its address and its socket here."""

import errno
import logging
import socket
from urllib.parse import urlsplit

from streamer.common.errors import InputError

DEFAULT = ("127.0.0.1", 9480)
ADDRESS_FILE = "address"  # in the state folder, while a daemon runs: its URL, for the commands that talk to it

log = logging.getLogger(__name__)


def parse_address(written: str) -> tuple[str, int]:
    """A port alone is on loopback.

    >>> parse_address("9000"), parse_address("[::1]:80")
    (('127.0.0.1', 9000), ('::1', 80))
    """
    try:
        address = urlsplit(f"//{written}" if ":" in written else f"//:{written}")
        if address.port is not None and (address.hostname or "a").encode("idna"):
            return address.hostname or DEFAULT[0], address.port
    except ValueError:
        pass
    raise InputError(f"Cannot listen on {written!r}: write HOST:PORT, as in 127.0.0.1:9480.")


def listen(written: str | None) -> socket.socket:
    """A taken address is an error if the user named it. If the default is taken, a free port is used."""
    host, port = DEFAULT if written is None else parse_address(written)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if written is not None or error.errno != errno.EADDRINUSE:
            reason = (error.strerror or str(error)).partition(" (while")[0]
            raise InputError(f"Cannot listen on {host}:{port}: {reason}.") from None
    log.warning("Port %d is taken, so another is used; --listen chooses one.", port)
    return socket.create_server((host, 0))


def url_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def reachable_url(host: str, port: int) -> str:
    """Return the URL by which this machine reaches a server that listens there.

    >>> reachable_url("0.0.0.0", 80), reachable_url("::", 80)
    ('http://127.0.0.1:80', 'http://[::1]:80')
    """
    return url_of({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
