import pytest

from streamer.common.errors import InputError
from streamer.net.secrets import expand, public_url, scrub


def test_references_are_expanded_once(monkeypatch):
    monkeypatch.setenv("KEY", "${OTHER}\n")
    assert expand("a${KEY}$b") == "a${OTHER}$b"
    monkeypatch.delenv("KEY")
    with pytest.raises(InputError, match="KEY is not set"):
        expand("${KEY}")


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("wss://host:1/hush?token=hush#hush", "wss://host:1"),
        ("wss://host/btc@hush", "wss://host"),
        ("mqtt://me:hush@[::1]:1883", "mqtt://[::1]:1883"),
        ("mqtt://me:hu/s@h@host", "mqtt://host"),
        ("https://me:hush@host/path@hush", "https://host"),
        ("${URL}", "${URL}"),
        ("me:hush@host", "the address"),
    ],
)
def test_a_public_url_is_only_scheme_and_host(written, shown):
    assert public_url(written) == shown


def test_scrub_hides_named_written_and_escaped_secrets(monkeypatch):
    monkeypatch.setenv("KEY", "a b/cd")
    text = "no a b/cd, a%20b%2Fcd, literal or swordfish at host"
    assert scrub(text, "wss://me:swordfish@host/?k=${KEY}", "literal", None) == "no ***, ***, *** or *** at host"
