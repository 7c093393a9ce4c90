"""Stages that notice a setting which a series needs and lacks. Each reports a fault that names the setting."""
