"""Where alerts go. A new sink is one file, and one line in the table in `config`."""
