"""This package has the hidden Markov model, for markets that switch between a few levels of variance."""
