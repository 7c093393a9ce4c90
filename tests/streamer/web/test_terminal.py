import contextlib
import io
import os
import pty
import re
import signal
import subprocess

from rich.console import Console

from streamer.web.terminal import draw
from streamer.web.watchlist import Watchlist
from tests.servers import PATIENCE
from tests.streamer.daemon.harness import running
from tests.streamer.web.harness import demo, franc_named


def test_the_demo_draws_a_table_on_a_terminal_and_gives_the_cursor_back(tmp_path):
    screen, terminal = pty.openpty()
    command = [word for word in demo(tmp_path, "--speed", "1000").command if word != "--keep-serving"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while b"ended" not in shown:
                shown += os.read(screen, 1 << 16)
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(OSError):  # which is how a terminal says that its other end has closed
                while more := os.read(screen, 1 << 16):
                    shown += more
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
            os.close(screen)
    text = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode())
    assert re.search(r"2015-01-15 +FIRING +critical +CHF", text)
    assert re.search(r"GBP +alert +0\.8075 +[\d.]+% .*[▁-█]{20} +2016-06-24", text)
    assert "Charts at http://127.0.0.1:" in text
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")


async def test_a_name_stays_text_in_the_table():
    async with running() as run, Watchlist(run.daemon).following() as watchlist:
        await run.pour(franc_named("[/red]:smile:", "\x1b[2J"))
        overview = await watchlist.overview("", 10)
    console = Console(file=io.StringIO(), width=80)
    console.print(draw(overview, "", sparklines=False))
    assert re.search(r"\[/red\]:smile: +alert +1\.028", console.file.getvalue())
    assert r"\x1b[2J" in console.file.getvalue() and "\x1b" not in console.file.getvalue()
