"""This module tells from a column's name what the column holds."""

import functools
import re
import unicodedata
from dataclasses import dataclass

from streamer.files.tapes.values.spellings import unaccented

_WORDS = {
    "adjusted": "adj adjusted adjclose adjustedclose closeadj bereinigt bereinigter ajuste ajustado aggiustata",
    "close": "close closing settle settlement schluss schlusskurs schlusspreis cloture fermeture cierre chiusura "
    "fechamento fecho slot slotkoers "
    "zamkniecie zamkniecia slutkurs stangning sluttkurs lukkekurs закрытие 收盘 收盘价 終値",
    "price": "price last px prc rate nav kurs preis letzter zuletzt prix cours dernier precio ultimo prezzo preco "
    "cotacao koers prijs laatste cena ostatnio pris senaste цена",
    "value": "value wert valeur valor valore waarde",
    "mid": "mid midpoint midprice",
    "open": "open opening erster eroffnung eroeffnung eroffnungskurs ouverture ouv apertura abertura otwarcie открытие",
    "high": "high hoch tageshoch hochst haut maximo massimo maxima max hoog hoogste najwyzszy максимум",
    "low": "low tief tagestief tiefst bas minimo minima min laag laagste najnizszy минимум",
    "bid": "bid bidprice geld geldkurs",
    "ask": "ask askprice offer ofr brief briefkurs",
    "return": "return returns ret logret logreturn rendite rendement",
    "date": "date datetime datum data fecha dato day tag jour dia dt period tradedate дата 日期 日付",
    "time": "time timestamp ts unix epoch zeit uhrzeit zeitstempel heure hora ora czas godzina tijd tid время",
    "symbol": "symbol sym ticker instrument pair product security asset isin ric code symbole simbolo wkn",
    "id": "id tid tradeid",
    "other": "volume vol tickvol volumen wolumen volumi size qty quantity amount count trades turnover umsatz stuecke "
    "stucke spread interest openint change chg pct percent var variance volatility dividend dividends split splits "
    "prev previous factor ratio cap flag flags unnamed",
}
VOLUME_WORDS = ("volume", "volumen", "wolumen", "volumi", "vol", "v", "size", "qty", "quantity", "amount")
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "other", "t": "time", "p": "price", "s": "symbol"}
_PRECEDENCE = ("return", "other", "time", "date", "id", "bid", "ask", "adjusted", "open", "high", "low", "close", "mid")
_ALONE = {"day", "tag", "period", "dt", "data"}  # these name a date only by themselves
_NOISE = {"", "trade", "trading", "de", "di", "du", "plus", "of", "best", "log", "official", "obs"}


@dataclass(frozen=True)
class ColumnName:
    """This holds a column's name, and its role, such as "close" or "date"."""

    text: str
    role: str | None = None
    qualifier: str = ""  # what is left of the name, such as the AAPL of AAPL.Close


def read_names(header: list[list[str]], width: int) -> list[ColumnName]:
    """Return a name for each column. Of several header rows, one gives the fields and another may give symbols."""
    if not header:
        return [ColumnName("")] * width
    fields = max(reversed(header), key=_merit)
    names = [_read_name(text) for text in fields]
    letters = {name.text.lower() for name in names}
    if width < 16 and ({"o", "h", "l", "c"} <= letters or {"t", "p"} <= letters or {"t", "c"} == letters):
        names = [
            ColumnName(name.text, _LETTERS.get(name.text, name.role or _LETTERS.get(name.text.lower())))
            for name in names
        ]
    for row in header:
        first = _read_name(row[0])
        if row is fields:
            continue
        if first.role in ("date", "time") and names[0].role not in ("date", "time") and not any(row[1:]):
            names[0] = first
        elif all(row[1:]) and (first.role == "symbol" or len(set(fields[1:])) < width - 1):
            names[1:] = [_qualified(name, symbol) for name, symbol in zip(names[1:], row[1:], strict=True)]
    return names


def role_of(name: str) -> str | None:
    return _read_name(name).role


def tidy(name: str) -> str:
    """Strip a name and compose its accents in one way, so that names that look equal are equal."""
    return unicodedata.normalize("NFC", name.strip())


def _merit(row: list[str]) -> tuple[int, int]:
    prices = sum(_read_name(text).role in ("close", "adjusted", "price") for text in row[1:])
    return prices + bool(prices and _read_name(row[0]).role in ("date", "time")), len(set(row) - {""})


def _qualified(name: ColumnName, symbol: str) -> ColumnName:
    return ColumnName(f"{name.text} {symbol}", name.role, symbol) if name.role else ColumnName(symbol)


@functools.lru_cache(4096)
def _read_name(text: str) -> ColumnName:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)
    words = {word: _ROLES.get(unaccented(word)) for word in re.findall(r"[^\W_]+", parted)}
    roles = set(words.values())
    if len(words) > 1 and not any(role == "date" and word.lower() not in _ALONE for word, role in words.items()):
        roles.discard("date")
    if "%" in text and "return" not in roles:
        roles.add("other")
    if roles & {"adjusted", "bid", "ask"} and roles & {"open", "high", "low"}:
        return ColumnName(text, "other")
    if "id" in roles and "symbol" in roles:
        return ColumnName(text, "symbol")
    role = next((role for role in (*_PRECEDENCE, "price", "value", "symbol") if role in roles), None)
    rest = parted
    for word, word_role in words.items():
        if word_role or word.lower() in _NOISE:
            rest = re.sub(rf"(?<![^\W_]){word}(?![^\W_])", "", rest)
    return ColumnName(text, role, rest.strip(" _.-:/*()[]<>,'\"") if role else "")
