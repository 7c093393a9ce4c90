"""These modules read vendors' and spreadsheets' files of prices into the monitor's events. Start at `reading`."""
