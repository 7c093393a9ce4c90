"""The default model: an ensemble of small stochastic-volatility filters that needs no fit and no units."""
