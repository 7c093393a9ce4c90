"""Holdings in money: their value, their risk, and the alerts on both."""
