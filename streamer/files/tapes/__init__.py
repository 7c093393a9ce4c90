"""Files of prices, as vendors and spreadsheets write them, read into the monitor's events. Start at `reading`."""
