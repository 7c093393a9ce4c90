"""A sink is a place that alerts go to. A new one takes one file, and one line in the table in `config`."""
