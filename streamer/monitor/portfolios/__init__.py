"""These modules work out the value and the risk of holdings in money, and raise alerts on both."""
