"""Commands such as `volmon status` send their requests to a running daemon from here."""

import contextlib
import http.client
import json
import urllib.error
import urllib.request
from typing import Any

from streamer.common.errors import InputError
from streamer.net.endpoints import is_loopback, split_url
from streamer.net.secrets import public_url

_TIMEOUT = 20.0


class DaemonClient:
    """The client calls the daemon's API. Every failure is an InputError."""

    def __init__(self, url: str, token: str | None) -> None:
        parts = split_url(url if "://" in url else f"http://{url}", ("http", "https"))
        self._url = parts.geturl().rstrip("/")
        self._shown = public_url(parts.geturl())
        self._token = token
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_loopback(parts) else None))

    def ask(self, method: str, route: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self._url}/api/{route}", data, {"Content-Type": "application/json"})
        request.method = method
        if self._token:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}".encode().decode("latin-1"))
        try:
            with self._opener.open(request, timeout=_TIMEOUT) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            raise InputError(self._refusal(error)) from None
        except (OSError, http.client.HTTPException):
            raise InputError(f"No daemon answers at {self._shown}: start it, or give its address with --url.") from None
        except ValueError:
            raise InputError(f"What answers at {self._shown} is not volmon.") from None

    def _refusal(self, error: urllib.error.HTTPError) -> str:
        if error.code == 401:
            return "The daemon needs its token: give its --config, or set VOLMON_TOKEN."
        with contextlib.suppress(ValueError, LookupError, TypeError):
            return str(json.load(error)["error"])
        return f"{self._shown} answered HTTP {error.code}: is it a volmon of this version?"
