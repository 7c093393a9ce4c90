"""The monitor inside the daemon: its thread, the symbols that it holds, and the bus that carries its output."""
