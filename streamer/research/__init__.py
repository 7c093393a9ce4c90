"""Work on recorded prices: replay, back-test, sweep, hedging and simulation."""
