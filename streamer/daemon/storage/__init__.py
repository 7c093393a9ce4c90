"""The state folder holds the checkpoints, the records, the alert log and their backups."""
