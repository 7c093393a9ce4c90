"""Users' text, such as a symbol or a file name, made safe to show."""


def printable(text: str) -> str:
    r"""`text` on one line, with nothing in it that a terminal would obey.

    >>> print(printable("A\x1b[2J\n"))
    A\x1b[2J\n
    """
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
