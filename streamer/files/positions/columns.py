"""This module knows the names that people and brokers give to the columns of a table of positions."""

import re

from streamer.common.currencies import is_currency
from streamer.files.tapes.values.spellings import unaccented

# The names of each column in order of preference, without spaces, punctuation or anything in brackets.
_NAMES = {
    "symbol": "symbol ticker instrument asset security symbolisin symboolisin simboloisin tickerisin codeisin "
    "symbolcusip tickersymbol financialinstrument isin",
    "units": "units quantity qty shares position contracts aantal anzahl quantite cantidad quantita quantidade",
    "value": "value marketvalue notional exposure mktval mktvalue currentvalue positionvalue totalvalue amount",
    "local value": "localvalue lokalewaarde lokalerwert wertinlokalerwahrung valeurlocale valorlocal valorelocale",
    "currency": "currency ccy currencyprimary",
    "side": "side direction longshort",
    "description": "description product produkt produit producto prodotto investmentname name",
    "kind": "assetclass assetcategory securitytype assettype sectype instrumenttype kind type",
    "multiplier": "multiplier mult contractsize pointvalue contractmultiplier",
    "price": "markprice mark closeprice closingprice lastprice marketprice currentprice shareprice price last closing "
    "close premium slotkoers schlusskurs",
    "series": "series pricedby priceseries proxy",
    "underlying": "underlying underlyingsymbol",
    "underlying price": "underlyingprice undprice spot",
    "right": "putcall callput right optiontype cp pc",
    "strike": "strike strikeprice",
    "expiry": "expiry expiration expirydate expirationdate expdate maturity",
    "implied volatility": "impliedvolatility impliedvol iv volatility",
    "dividend yield": "dividendyield divyld",
    "as of": "asof asofdate reportdate positiondate",
    "date": "date",
    "detail": "datadiscriminator levelofdetail",
    "balance": "endingcash",
    "balance name": "currencysummary",
    "total": "total",
}
# A table with one of these lists trades or payments, and not holdings.
_OF_TRANSACTIONS = frozenset(
    {"tradedate", "datetime", "transactiontype", "proceeds", "tprice", "tradeprice", "tradeid", "action", "rundate"}
    | {"settlementdate", "exdate", "paydate", "buysell", "netamount"}
)
_CHOICES = {key: names.split() for key, names in _NAMES.items()}
_KNOWN = frozenset(name for names in _CHOICES.values() for name in names) | _OF_TRANSACTIONS
_TIME = re.compile(r"(trade)?dat(e|um)|day|ts?|(local|event|trade|date)?time.*")
_CONVERTED_VALUE = re.compile(r"(?:value|waarde|wert|valeur|valore?)(?:in|en|em)([a-z]{3})")


class Header:
    """This says what a row of cells would mean as the header of a table."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        names = [plain_name(cell) for cell in cells]
        self.columns = {
            key: names.index(name) for key, choices in _CHOICES.items() for name in reversed(choices) if name in names
        }
        self.known_names = len(_KNOWN.intersection(names))
        self.lists_transactions = not _OF_TRANSACTIONS.isdisjoint(names)
        self.has_times = any(map(_TIME.fullmatch, names))  # as a tape has
        self.base_currency: str | None = None  # the one that a column such as "Value in EUR" is converted to
        for at, name in enumerate(names):
            if (match := _CONVERTED_VALUE.fullmatch(name)) and is_currency(match[1].upper()):
                self.base_currency = match[1].upper()
                self.columns["converted value"] = at
        # An amount is money, unless another column has the money.
        has_other_money = self.columns.keys() & {"local value", "converted value"}
        if "amount" in names and "units" not in self.columns and has_other_money:
            self.columns["units"] = names.index("amount")
        if "local value" in self.columns:
            self.columns["value"] = self.columns["local value"]
        elif self.columns.get("value") == self.columns.get("units"):
            self.columns.pop("value", None)

    @property
    def lists_holdings(self) -> bool:
        return "symbol" in self.columns and bool(self.columns.keys() & {"units", "value"})

    def row(self, cells: list[str]) -> dict[str, str]:
        """Return a row's cells by what they mean. A column that the table lacks has no key."""
        cells = cells + [""] * (len(self.cells) + 1 - len(cells))
        row = {key: cells[at] for key, at in self.columns.items()}
        if "local value" in row:
            # The currency stands before the amount, either in the same cell or in a cell of its own.
            code = row["value"][:3]
            if code.isalpha():
                row["value"] = row["value"][3:].strip() or cells[self.columns["value"] + 1]
                row.setdefault("currency", code)
        return row


def plain_name(cell: str) -> str:
    return "".join(re.findall("[a-z]+", re.sub(r"[(\[].*", "", unaccented(cell[:100]))))
