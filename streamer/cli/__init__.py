"""The command line. Modules here import little at the top, so that `--help` starts at once."""
