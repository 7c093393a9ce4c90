"""These functions write names, counts, numbers and tables as text for a person."""

import math
from collections.abc import Iterator, Sequence

_MOST_LISTED = 8  # names
_LONGEST_LISTED = 40  # characters


def printable(text: str) -> str:
    r"""Return `text` on one line, with nothing in it that a terminal would obey.

    >>> print(printable("A\x1b[2J\n"))
    A\x1b[2J\n
    """
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(names: Sequence[str]) -> str:
    """Join names as in "A, B and C". A long list is cut short, and so is a long name."""
    shown = list(map(_shortened, names[:_MOST_LISTED]))
    if len(names) > _MOST_LISTED:
        shown.append(f"{len(names) - _MOST_LISTED:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def _shortened(name: str) -> str:
    """Cut a long name between words, if it has several, and show that it was cut.

    >>> _shortened("2023-03-10 Silicon Valley Bank is closed by its regulator")
    '2023-03-10 Silicon Valley Bank is closed…'
    """
    if len(name) <= _LONGEST_LISTED:
        return name
    return f"{name[: _LONGEST_LISTED + 1].rpartition(' ')[0] or name[:_LONGEST_LISTED]}…"


def formatted(value: float, spec: str) -> str:
    """Format a value, with a dash for one that is not finite."""
    return format(value, spec) if math.isfinite(value) else "-"


def percent(volatility: float) -> str:
    """
    >>> percent(0.614), percent(0.0234), percent(0.00042)
    ('61%', '2.3%', '0.042%')
    """
    return f"{volatility:,.0%}" if volatility >= 0.0995 else f"{100 * volatility:.2g}%"


def simple_move(log_return: float, absolute: bool = False) -> float:
    """Return the move as a fraction of the price, or as it is for a series whose moves are absolute."""
    return log_return if absolute else math.expm1(min(log_return, 700))  # a larger one would overflow


def move_text(move: float, absolute: bool) -> str:
    return f"{move:+.4g}" if absolute else signed_percent(move)


def size_text(size: float, absolute: bool) -> str:
    """Write a volatility or a loss, in the series' own units where its moves are absolute.

    >>> size_text(0.614, False), size_text(0.614, True)
    ('61%', '0.614')
    """
    return money(size, None) if absolute else percent(size)


def multiple(times: float) -> str:
    """
    >>> multiple(2.04), multiple(3.26), multiple(41.7)
    ('2', '3.3', '42')
    """
    return f"{times:.1f}".removesuffix(".0") if times < 9.95 else f"{times:,.0f}"


def money(amount: float, currency: str | None) -> str:
    """
    >>> money(41230.4, "USD"), money(-3.456, None), money(0.0123, None)
    ('41,230 USD', '-3.46', '0.0123')
    """
    figure = f"{amount:,.0f}" if abs(amount) >= 99.5 else f"{amount:.3g}"
    return f"{figure} {currency}" if currency else figure


def price_text(price: float) -> str:
    """Write a price with five significant digits, or all the whole ones.

    >>> price_text(5890.2), price_text(1.02804), price_text(104231.5), price_text(0.0000123456)
    ('5,890', '1.028', '104,232', '0.000012346')
    """
    if abs(price) >= 1e15 or 0 < abs(price) < 1e-12:
        return f"{price:.5g}"
    if abs(price) >= 1000 or not price:
        return f"{price:,.0f}"
    return f"{price:.{4 - math.floor(math.log10(abs(price)))}f}".rstrip("0").removesuffix(".")


def table_lines(rows: Sequence[Sequence[str]], sides: str = "<") -> Iterator[str]:
    """Yield padded lines. `sides` aligns the first columns, each by < or >; the rest align to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    specs = [f"{side}{width}" for side, width in zip(sides.ljust(len(widths), ">"), widths, strict=True)]
    return ("  ".join(map(format, row, specs)) for row in cells)


def signed_percent(move: float) -> str:
    """
    >>> signed_percent(-0.0912), signed_percent(0.25)
    ('-9.1%', '+25%')
    """
    return ("-" if move < 0 else "+") + percent(abs(move))
