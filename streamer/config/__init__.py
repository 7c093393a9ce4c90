"""These modules turn a configuration file and flags into one resolved configuration."""
