"""Markets that switch between a few levels of variance: the hidden Markov model, live and off line."""
