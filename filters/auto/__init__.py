"""The default model is an ensemble of small stochastic-volatility filters, which needs no fit and no units."""
