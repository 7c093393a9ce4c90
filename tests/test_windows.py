"""What Windows does differently, as far as another system can imitate it."""

import asyncio
import gc
import io
import os
import sys
import zipfile
from asyncio.proactor_events import BaseProactorEventLoop
from pathlib import Path

import psutil
import pytest

import volmon
from streamer.cli.app import main
from streamer.common.tasks import run_to_end
from streamer.files.tapes.formats.discovery import find_sources
from streamer.net.mqtt import Broker, BrokerRefusedError
from streamer.sinks.config import MqttSinkConfig

TAPE = "date,symbol,close\n2024-01-02,{0},100\n2024-01-03,{0},101\n"


def test_volmons_own_loop_is_a_selector_whatever_the_system_prefers(monkeypatch):
    async def running():
        return asyncio.get_running_loop()

    monkeypatch.setattr(asyncio.get_event_loop_policy(), "new_event_loop", lambda: pytest.fail("the preferred loop"))
    assert isinstance(run_to_end(running()), asyncio.SelectorEventLoop)


async def test_mqtt_in_a_programs_proactor_loop_names_the_remedy(monkeypatch):
    class Proactor(BaseProactorEventLoop):
        def __init__(self):
            self._closed = True

    with monkeypatch.context() as patch, pytest.raises(BrokerRefusedError, match="SelectorEventLoop"):
        patch.setattr(asyncio, "get_running_loop", Proactor)
        await Broker(MqttSinkConfig(url="mqtt://127.0.0.1:1")).connect().__aenter__()


def test_a_temporary_copy_is_closed_before_it_is_read_and_is_deleted_after(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "tape.zip", "w") as packed:
        packed.writestr(
            "tape.json", '{"data": [{"date": "2024-01-02", "close": 100}, {"date": "2024-01-03", "close": 101}]}'
        )
    [source] = find_sources(archive)
    copy = source.path
    assert copy != archive and "2024-01-02,100" in source.text()
    assert copy.resolve() not in [Path(each.path) for each in psutil.Process(os.getpid()).open_files()]
    del source
    gc.collect()
    assert not copy.exists()


def test_a_pattern_that_no_shell_has_expanded_names_its_files(tmp_path):
    for symbol in "AB":
        (tmp_path / f"{symbol}.csv").write_text(TAPE.format(symbol))
    assert set(volmon.read(tmp_path / "*.csv")["symbol"]) == {"A", "B"}


def test_redirected_output_is_utf_8_and_not_a_code_page(tmp_path, monkeypatch):
    (tape := tmp_path / "tape.csv").write_text(TAPE.format("日経"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    assert main(["inspect", str(tape)]) == 0
    assert "日経" in written.getvalue().decode()
