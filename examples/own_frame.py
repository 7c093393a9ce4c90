"""Replay and back-test a DataFrame: `python own_frame.py`."""

import numpy as np
import pandas as pd

import volmon

# Six years of made-up closes, a column for each symbol. OIL has a wild month from 2022-03-01.
days = pd.bdate_range("2018-01-01", "2023-12-31")
moves = pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (len(days), 2)), days, ["OIL", "GOLD"])
moves.loc["2022-03-01":"2022-03-31", "OIL"] *= 6
prices = 100 * np.exp(moves.cumsum())

result = volmon.replay(prices, alert_rate="1/year")
print(result)
print(result.estimates.groupby("symbol")["volatility"].max())

raised = result.alerts[result.alerts["status"] == "firing"]
print(raised[["time", "symbol", "severity"]])
result.plot("OIL").savefig("oil.png")

test = volmon.backtest(prices, alert_rate="1/year")
print(test)
test.to_html("report.html")
