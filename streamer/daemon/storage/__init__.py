"""The state folder: checkpoints, records, the history of alerts and backups."""
