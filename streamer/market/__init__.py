"""From raw prices to returns that can be trusted: cleaning, bars, trading time and the time-of-day pattern."""
