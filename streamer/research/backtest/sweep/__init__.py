"""A sweep chooses a model, detectors and a budget on an earlier period, and tests the choice on a later one."""
