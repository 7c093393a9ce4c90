"""These stages notice that a series lacks a setting that it needs. Each reports a fault that names the setting."""
