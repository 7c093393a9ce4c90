"""Secrets stay in the environment. Configuration names them as `${NAME}`, and is expanded only where it is used."""

import os
import re
from urllib.parse import quote, unquote, urlsplit

from streamer.common.errors import InputError
from streamer.common.wording import printable

_REFERENCE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_HOST = re.compile(r"(\[.*\]|[^:]*)(:\d+|:\$\{\w+\})?")
_LONGEST_QUOTE = 200
_SHORTEST_SECRET = 4  # hiding every "1" or "v2" would garble a message and protect nothing


def expand(written: str) -> str:
    """Return `written` with each `${NAME}` replaced by that environment variable."""

    def value(reference: re.Match[str]) -> str:
        if found := _variable(reference[1]):
            return found
        raise InputError(f"The environment variable {reference[1]} is not set.")

    return _REFERENCE.sub(value, written)


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip("\r\n")  # a value read from a file often keeps its line end


def public_url(written: str) -> str:
    """Return the scheme, host and port of an unexpanded URL. Its login, path and query may each hold a key."""
    scheme, _, rest = written.partition("://")
    host = _authority(rest).rpartition("@")[2]
    if not _HOST.fullmatch(host):  # a password with an unescaped "/" in it, or no URL at all
        host = _authority(rest.rpartition("@")[2]) if "@" in rest else ""
    if host:
        return f"{scheme}://{host}"
    return written if _REFERENCE.fullmatch(written) else "the address"


def _authority(rest: str) -> str:
    return re.split(r"[/?#]", rest)[0]


def scrub(text: str, *written: str | None) -> str:
    """Return another program's `text`, such as an error, without any secret that the `written` values name or hold."""
    secrets: set[str] = set()
    for value in filter(None, written):
        secrets.update(map(_variable, _REFERENCE.findall(value)))
        secrets.update(_private_parts(_REFERENCE.sub(lambda name: _variable(name[1]), value)))
    spellings = {spelling for secret in secrets for spelling in (secret, quote(secret, safe=""), unquote(secret))}
    for spelling in sorted(spellings, key=len, reverse=True):
        if len(spelling) >= _SHORTEST_SECRET:
            text = text.replace(spelling, "***")
    return text


def quoted(words: str, *written: str | None) -> str:
    """Return a server's own words, made fit for a log line or an alert: short, on one line and without secrets."""
    return printable(" ".join(scrub(words, *written).split())[:_LONGEST_QUOTE].rstrip(". "))


def _private_parts(value: str) -> list[str]:
    try:
        url = urlsplit(value)
    except ValueError:
        return [value]
    if not url.netloc:
        return [value]
    return [url.password or "", url.path, *(pair.rpartition("=")[2] for pair in url.query.split("&"))]
