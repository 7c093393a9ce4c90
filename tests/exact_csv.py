"""Before version 3.1, pandas rounds the last digits of a float in a CSV file, so Python parses those here."""

import pandas as pd


def read_csv_exactly(path, **options):
    frame, text = pd.read_csv(path, **options), pd.read_csv(path, dtype=str, **options)
    for name in frame.select_dtypes("float"):
        frame[name] = list(map(float, text[name]))
    return frame
