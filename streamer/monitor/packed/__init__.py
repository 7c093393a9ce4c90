"""The pipeline's compiled twin, for intraday bars with the default model and detectors.

A series that it can take is packed: its stages hold nothing, and its state is one block (see `schema.packed`). The
compiled step declines a bar that needs more, such as one with a fault to report. The series is then unpacked for the
stages, and packed again as soon as it fits. Both ways give the same results, to the last bit.
"""
