"""Live sources of prices. `streamer.feeds.config` makes them; `streamer.feeds.base` says what they deliver."""
