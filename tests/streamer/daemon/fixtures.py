"""The committed files of the stored formats. `python -m tests.streamer.daemon.fixtures` writes them anew.

Once a format has been released, its files stay as they are, and a new version gets new ones.
"""

import asyncio
import shutil
from pathlib import Path

from tests.streamer.daemon.harness import Hook, closes, running

STATE = Path(__file__).parent / "state-v1"
RECORDING = Path(__file__).parent / "recording-v1"


async def write():
    for folder in (STATE, RECORDING):
        shutil.rmtree(folder, ignore_errors=True)
    down = {"type": "webhook", "url": Hook().url}  # so that the outbox is not empty
    async with running(state_dir=str(STATE), recording={"folder": str(RECORDING)}, sinks=[down]) as run:
        await run.pour(closes("2013", "2015-01-17"))
    (STATE / "lock").unlink()


if __name__ == "__main__":
    asyncio.run(write())
