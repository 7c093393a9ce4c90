"""The cause of an event is a currency or coin, the whole market, a cluster, or one symbol."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from filters.types import Integers
from streamer.monitor.events.pairs import leg_name, legs_of
from streamer.monitor.events.peaks import LEAST_SIZE
from streamer.monitor.events.table import ListTable

MARKET = "market"
_TAKES_PART = 1.5  # times normal
_STANDS_OUT = 4  # times the median size; such a move is the market's only if that was wild, and it was not alone
_AGREEMENT = 2 / 3  # the share of the trading symbols that must take part in a move of the market


class Cause(NamedTuple):
    """A cause moved the series in `handles`. `signs` turn each one's move into the driver's."""

    kind: Literal["currency", "market", "cluster", "symbol"]
    driver: str
    subject: str  # as it begins a sentence
    handles: Integers
    signs: Integers | int = 1


def find_cause(table: ListTable, members: Integers, time: int) -> Cause:
    leader = table.symbol(members[0])
    if currency := _currency(table, members, time):
        return currency
    listed = table.listed()
    trading = listed[table.are_current(listed, time)]
    typical = np.median(table.sizes(trading))
    moved = (table.sizes(trading) >= _TAKES_PART).sum()
    stands_out = table.size(members[0]) >= _STANDS_OUT * typical and (typical < LEAST_SIZE or len(members) == 1)
    if moved >= max(3, _AGREEMENT * len(trading)) and not stands_out:
        return Cause("market", MARKET, "The market", trading)
    symbols = table.symbols(members)
    tags = Counter(tag for symbol in symbols for tag in table.tags_of(symbol))
    tag = max(table.tags_of(leader), key=tags.__getitem__, default=None)
    if tag and tags[tag] >= max(2, len(members) / 2):
        return Cause("cluster", tag, tag, members[[tag in table.tags_of(symbol) for symbol in symbols]])
    if len(cluster := members[table.moves_with(members[0], members)]) > 1:
        return Cause("cluster", leader, f"The cluster around {leader}", cluster)
    return Cause("symbol", leader, leader, members[:1])


def _currency(table: ListTable, members: Integers, time: int) -> Cause | None:
    """Return the currency of the largest member whose pairs agree and explain most of the move, if there is one."""
    best, most = None, 0.0
    for code in (code for code in legs_of(table.symbol(members[0])) or () if code in table.pairs.by_code):
        handles, signs = table.pairs.by_code[code]
        current = table.are_current(handles, time)
        handles, signs = handles[current], signs[current]
        moves = signs * table.listings(handles)["net"]
        took_part = (table.sizes(handles) >= _TAKES_PART).sum()
        if took_part >= max(2, len(handles) / 2) and (explained := moves.sum() ** 2 / len(handles)) > most:
            best, most = Cause("currency", code, leg_name(code), handles, signs), explained
    return best
