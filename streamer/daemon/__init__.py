"""The daemon monitors live feeds, gives out alerts and metrics, and keeps its state through a restart."""
