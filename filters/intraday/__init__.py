"""This package forecasts volatility from minutes to months ahead on intraday bars. Spans are in hours of trading."""
