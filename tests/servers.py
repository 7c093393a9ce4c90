"""Real servers on loopback, for as long as a test needs them."""

import asyncio
import os
import shutil
import socket
import subprocess
import time

import pytest

PATIENCE = 120  # seconds; only a failing test waits this long


def program(name):
    """The path of an installed program. Without it a test skips, but in CI it fails."""
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


async def eventually(condition):
    """`wait_for`, without blocking the event loop."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)
    return result


class Server:
    """A process that listens on `port`. It can be stopped and started again, and is a context manager."""

    def __init__(self, command, port, log):
        self.command, self.port, self.log = [str(word) for word in command], port, log
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_for(lambda: listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


def mosquitto(folder, settings="allow_anonymous true"):
    port = free_port()
    config = folder / f"mosquitto-{port}.conf"
    stay_root = "user root\n" if os.geteuid() == 0 else ""  # else it changes user and cannot read the test's files
    config.write_text(f"{stay_root}max_queued_messages 0\nlistener {port} 127.0.0.1\n{settings}\n")
    return Server([program("mosquitto"), "-c", config], port, folder / f"mosquitto-{port}.log")
