"""A back-test scores what the monitor said against what came next, and beside simpler tools."""
