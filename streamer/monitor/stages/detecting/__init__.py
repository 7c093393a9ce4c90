"""These stages run the detectors and rules. Each adds to the step's `finding`, from which `alert` makes a notice."""
