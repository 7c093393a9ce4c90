"""The engine takes each bar through its series' list of stages. It knows nothing of what the stages do."""
