"""volmon with its imports done and its compiled code loaded, for a fork server to start many processes from."""

import os
import sys
from importlib import import_module

from streamer.cli.app import main
from streamer.common.times import DAY
from streamer.market.observations import Batch, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings

for module in ("cli.live.run", "serve.starting", "feeds.transport.mqtt", "sinks.mqtt"):
    import_module(f"streamer.{module}")
Monitor(Settings()).process(Batch.of([Tick("A", day * DAY, 100 + day % 7) for day in range(100)], dated=True))


def command(words, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    sys.exit(main(words))
