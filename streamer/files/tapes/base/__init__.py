"""These modules hold what the rest of the tape reader shares: sources, tables, rows and options."""
