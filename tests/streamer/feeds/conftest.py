from tests.streamer.feeds.history_servers import clock, loopback_only  # noqa: F401
