"""The desk's routes check who is asking. Otherwise any web page open in a browser here could use them."""

import ipaddress
from urllib.parse import urlsplit

from aiohttp import web

from streamer.daemon.setup import DaemonSetup
from streamer.net.endpoints import is_loopback

_FROM_A_PROXY = ("Forwarded", "X-Forwarded-For", "X-Real-IP")


def why_refused(request: web.Request, setup: DaemonSetup) -> str | None:
    """A request that gets this far has the token, if one is set."""
    if not setup.token and not _is_own_host(request, setup):
        return "This host name is not allowed: add it to http.allowed_hosts, or set http.token."
    if request.method in ("GET", "HEAD"):
        return None
    if not _is_same_origin(request, setup):  # also with a token, which a browser that has logged in sends by itself
        return "A page from another origin cannot change anything."
    if not setup.token and not _is_local(request):
        return "A change from another machine needs http.token."
    return None


def _is_own_host(request: web.Request, setup: DaemonSetup) -> bool:
    """A hostile page can point its own name at this machine, but cannot hide that name."""
    try:
        host = urlsplit(f"//{request.host}")
    except ValueError:
        return False
    allowed = {name.lower() for name in setup.config.http.allowed_hosts}
    allowed |= {setup.public_url.hostname or ""} if setup.public_url else set()
    allowed |= {request.get_extra_info("sockname", ("",))[0]}
    return is_loopback(host) or host.hostname in allowed or host.netloc.lower() in allowed


def _is_same_origin(request: web.Request, setup: DaemonSetup) -> bool:
    """Browsers name the origin of every request that can change something. Other programs name none."""
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        return False
    own = {request.host, setup.public_url.netloc if setup.public_url else request.host}
    origin = request.headers.get("Origin")
    return origin is None or origin.lower() in {f"{s}://{host}".lower() for s in ("http", "https") for host in own}


def _is_local(request: web.Request) -> bool:
    is_passed_on = any(header in request.headers for header in _FROM_A_PROXY)
    return bool(request.remote) and ipaddress.ip_address(request.remote or "").is_loopback and not is_passed_on
