"""Live sources of prices. `base` says what a feed delivers, `config` how it is configured, and `creation` makes it."""
