"""Choosing a model, detectors and a budget on an earlier period, and testing the choice on a later one."""
