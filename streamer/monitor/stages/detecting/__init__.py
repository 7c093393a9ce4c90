"""The detectors and plain rules. Each adds to the step's `finding`, from which the stage `alert` makes one notice."""
