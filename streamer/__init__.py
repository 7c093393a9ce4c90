"""The volmon application. Its interfaces are the commands, the configuration and the outputs."""

__all__: list[str] = []
