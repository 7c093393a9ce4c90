"""The state folder: checkpoints, records, the alert log and backups."""
