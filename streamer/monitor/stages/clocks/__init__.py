"""A clock is a stage that measures trading time. A series has one of three, which others ask with `ask_clock`."""
