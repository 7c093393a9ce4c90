"""These modules declare the flags that several commands share."""
