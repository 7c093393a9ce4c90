"""The three kinds of trading time. A series has one, which other stages ask through `ask_clock`."""
