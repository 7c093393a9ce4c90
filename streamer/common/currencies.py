"""This module knows currency codes, their minor units, and the symbols of currency pairs."""

import re

_TRADED = (
    "AED ARS AUD BGN BHD BRL BWP CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW KWD "
    "KZT MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
CURRENCIES = frozenset(_TRADED.split())

# For each unit that prices are quoted in: its currency, and how many of the unit make one of that.
MINOR_UNITS = {
    "GBX": ("GBP", 100),
    "ZAC": ("ZAR", 100),
    "ZAX": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "USX": ("USD", 100),
    "EUX": ("EUR", 100),
    "KWF": ("KWD", 1000),
}
# Only the case of the last letter tells these from their currencies.
_BY_CASE = {"GBp": "GBX", "ZAr": "ZAC", "ILs": "ILA", "USd": "USX", "EUr": "EUX", "KWd": "KWF"}
_OTHER_NAMES = {"USC": "USX", "PENCE": "GBX"}
_PAIR = re.compile(r"([A-Z]{3})[-/._ ]?([A-Z]{3})(=X)?")


def currency_code(written: str) -> str:
    """Return the code in capitals.

    >>> currency_code("usd"), currency_code("GBp"), currency_code("gbp")
    ('USD', 'GBX', 'GBP')
    """
    code = written.strip().upper()
    return _BY_CASE.get(written.strip()) or _OTHER_NAMES.get(code, code)


def major_unit(code: str) -> tuple[str, int]:
    """Return the currency of a code, and how many of the code's unit make one of that currency."""
    return MINOR_UNITS.get(code, (code, 1))


def is_currency(text: str) -> bool:
    return text in CURRENCIES or text in MINOR_UNITS


def currency_pair(symbol: str) -> tuple[str, str] | None:
    """Return the base and the quote currency, if the symbol is a pair of two currencies.

    >>> currency_pair("USD.JPY"), currency_pair("BTC-USD")
    (('USD', 'JPY'), None)
    """
    match = _PAIR.fullmatch(symbol)
    return (match[1], match[2]) if match and {match[1], match[2]} <= CURRENCIES else None


def pair_symbols(base: str, quote: str) -> list[str]:
    """Return the symbols under which a tape or a feed may have a pair."""
    return [f"{base}{quote}", f"{base}-{quote}", f"{base}/{quote}", f"{base}{quote}=X"]
