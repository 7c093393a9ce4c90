"""Other people's particle filters, each run in an environment of its own."""
