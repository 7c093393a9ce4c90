"""This module works out which columns of a table give the symbol, the prices and the trade id."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from streamer.common.errors import InputError
from streamer.files.tapes.base.arrays import distinct
from streamer.files.tapes.base.options import NO_COLUMN, TapeOptions
from streamer.files.tapes.layout.action_columns import with_action_columns
from streamer.files.tapes.layout.column_names import VOLUME_WORDS
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.series import SeriesColumns, are_surely_bars, find_bars, find_unnamed, moves_like_price
from streamer.files.tapes.layout.time_detection import find_timing
from streamer.files.tapes.layout.time_layout import TimeLayout
from streamer.files.tapes.values.fractions import CASH, FUTURES, AmbiguousFractionsError, fraction_style
from streamer.files.tapes.values.numbers import count_numbers, decimal_votes, read_numbers, rough_numbers

_PRICE_ROLES = ("adjusted", "close", "price", "mid", "bid", "value", "ask")  # best first
_FEW_COLUMNS = 16  # more than a table of bars has
_SIDES = {"buy", "sell", "b", "s", "a", "bid", "ask", "true", "false", ""}
_ID_QUALIFIERS = {"", "agg", "exec", "match", "trd"}


@dataclass(frozen=True)
class Layout:
    """A layout gives the positions of the columns that hold a table's times, prices, symbols and ids."""

    timing: TimeLayout | None
    series: list[SeriesColumns]  # several in a wide tape
    symbol: int | None
    id: int | None
    decimal: str

    @property
    def columns(self) -> list[int]:
        prices = [position for series in self.series for position in series.columns.values()]
        others = [position for position in (self.symbol, self.id) if position is not None]
        return sorted({*(self.timing.columns if self.timing else ()), *prices, *others})


def find_layout(sample: Sample, options: TapeOptions) -> Layout:
    timing = find_timing(sample, options)
    free = [at for at in range(len(sample.names)) if not timing or at not in timing.columns]
    counts = {position: count_numbers(sample[position]) for position in free}
    numeric = [position for position, (numbers, others) in counts.items() if numbers >= others]
    empty = {position for position in numeric if not counts[position][0]}
    symbol = _symbol_column(sample, options, timing, [at for at in free if at not in numeric])
    numeric = [position for position in numeric if position != symbol]
    series = _given(sample, options) or _named(sample, options, numeric, empty)
    prices = [position for each in series for position in each.columns.values()] or numeric
    decimal = _decimal_mark(sample, options, prices, numeric)
    series = series or _unnamed(sample, options, timing, numeric, empty, decimal)
    if len(series) > 1 and symbol is not None:
        raise sample.refusal(_which_price(sample, [each.price for each in series]))
    if repeated := [name for name, count in Counter(each.symbol for each in series).items() if count > 1]:
        raise sample.refusal(f"several columns are named {repeated[0]!r}; choose by number with --price-column")
    _refuse_returns(sample, options, series[0], decimal)
    if not options.returns:
        series = with_action_columns(series, sample, options, symbol, decimal)
    if options.with_volume:
        series = [replace(each, volume=_volume_column(sample, numeric, each.symbol)) for each in series]
    return Layout(timing, series, symbol, _id_column(sample, options) if len(series) == 1 else None, decimal)


def _which_price(sample: Sample, positions: list[int]) -> str:
    return f"the price could be any of {sample.labels(positions)}; choose with --price-column"


def _symbol_column(sample: Sample, options: TapeOptions, timing: TimeLayout | None, texts: list[int]) -> int | None:
    if options.symbol_column:
        return None if options.symbol_column == NO_COLUMN else sample.position(options.symbol_column)
    priced = bool(sample.with_role(*_PRICE_ROLES, "return"))
    named = [at for at in sample.with_role("symbol") if sample.names[at].qualifier.lower() in ("", "name", "ts")]
    named = [at for at in named if (priced or at in texts) and any(distinct(sample[at])[0])]
    if named:
        return min(named, key=lambda at: (at not in texts, "code" in sample.names[at].text.lower()))
    if not timing:
        return None
    time = timing.read(sample.chunk).time
    for position in texts:
        names, which = distinct(sample[position])
        holds_sides = {name.strip().lower() for name in names} <= _SIDES
        if holds_sides or sample.names[position].role not in (None, "id", "symbol"):
            continue
        leads = not sample.table.header and position < timing.date[0] and 2 * len(names) <= len(time)
        pairs = len(np.unique(np.column_stack([time, which]), axis=0))
        tells_apart = 2 * len(names) <= len(time) and pairs > 0.99 * len(time) and len(np.unique(time)) < 0.7 * pairs
        if leads or tells_apart or sample.names[position].text.lower() == "name":
            return position
    return None


def _id_column(sample: Sample, options: TapeOptions) -> int | None:
    if options.id_column:
        return None if options.id_column == NO_COLUMN else sample.position(options.id_column)
    for position in sample.with_role("id"):
        # An id that is mostly repeats belongs to an order, a venue or the symbol, and would make trades duplicates.
        is_varied = 3 * len(distinct(sample[position])[0]) > len(sample[position])
        if is_varied and sample.names[position].qualifier.lower() in _ID_QUALIFIERS:
            return position
    return None


def _volume_column(sample: Sample, numeric: list[int], symbol: str) -> int | None:
    """Only a column whose name is a word for volume counts, so a quote volume or a bid size is not taken for it."""
    names = {at: sample.names[at].text.replace(symbol, "").strip(" _.-:").lower() for at in sample.with_role("other")}
    own = [at for at in names if at in numeric and sample.names[at].qualifier == symbol]
    return next((at for word in VOLUME_WORDS for at in own if names[at] == word), None)


def _given(sample: Sample, options: TapeOptions) -> list[SeriesColumns]:
    positions = list(dict.fromkeys(map(sample.position, options.price_columns)))
    if len(positions) != 1:
        return [SeriesColumns(position, sample.label(position)) for position in positions]
    is_close = sample.names[positions[0]].role in ("adjusted", "close", "price")
    return [_with_range(sample, positions[0]) if is_close else SeriesColumns(positions[0])]


def _named(sample: Sample, options: TapeOptions, numeric: list[int], empty: set[int]) -> list[SeriesColumns]:
    """Return the series that the header names as prices."""
    for role in ("return", *_PRICE_ROLES) if options.returns else _PRICE_ROLES:
        found = [at for at in sample.with_role(role) if at in numeric and not _is_ticker(sample, at, numeric)]
        if role == "price" and sample.with_role("bid") and any(_is_sparse(sample, position) for position in found):
            continue
        if set(found) - empty:
            return _beside_unknown(sample, found, numeric) or _series_of(sample, found)
    return []


def _beside_unknown(sample: Sample, found: list[int], numeric: list[int]) -> list[SeriesColumns]:
    """Return the other columns that move like prices, if those found have only a vague name such as Value."""
    names = [sample.names[position] for position in found]
    are_vague = all(name.role == "value" or (name.role == "price" and name.qualifier) for name in names)
    if sample.with_role("symbol") or not are_vague:
        return []
    unknown = [at for at in numeric if sample.names[at].text and not sample.names[at].role]
    if not (others := [at for at in unknown if moves_like_price(rough_numbers(sample[at]))]):
        return []
    if not all(name.qualifier for name in names):
        raise sample.refusal(_which_price(sample, sorted(found + others)))
    return [SeriesColumns(position, sample.label(position)) for position in sorted(found + others)]


def _is_ticker(sample: Sample, position: int, numeric: list[int]) -> bool:
    """Among other tickers, one may happen to spell a word such as BID, PX or VOL."""
    name = sample.names[position].text
    if not (name.isupper() and len(name) <= 3):
        return False
    tickers = sum(sample.names[at].role is None and sample.names[at].text.isupper() for at in numeric)
    return tickers >= max(2, 0.6 * len(numeric))


def _is_sparse(sample: Sample, position: int) -> bool:
    """Return whether a column is mostly empty or zero, as that of the last trade may be in a file of quotes."""
    return bool((rough_numbers(sample[position]) > 0).mean() < 0.5)


def _series_of(sample: Sample, found: list[int]) -> list[SeriesColumns]:
    plain = [position for position in found if not sample.names[position].qualifier]
    plain = [position for position in plain if "settle" not in sample.names[position].text.lower()] or plain
    if len(plain) > 1:
        raise sample.refusal(_which_price(sample, plain))
    if plain or len(found) == 1:
        position = (plain or found)[0]
        header = sample.table.header
        has_symbol_row = len(header) > 1 and any(sample.names[position].qualifier == row[position] for row in header)
        symbol = sample.names[position].qualifier if has_symbol_row else ""
        return [replace(_with_range(sample, position), symbol=symbol)]
    return [replace(_with_range(sample, position), symbol=sample.names[position].qualifier) for position in found]


def _with_range(sample: Sample, price: int) -> SeriesColumns:
    """Return a price with the columns that belong to it: the ask of a bid, or the open, high and low of a close."""
    name = sample.names[price]

    def partner(role: str) -> int | None:
        found = sample.with_role(role)
        alike = [position for position in found if sample.names[position].qualifier == name.qualifier]
        only = found if len(found) == 1 == len(sample.with_role(name.role)) else []
        return next(iter(alike or only), None)

    if name.role == "bid":
        return SeriesColumns(price, ask=partner("ask"))
    unadjusted = partner("close") if name.role == "adjusted" else None
    if None in (partner("high"), partner("low")) or (name.role == "adjusted" and unadjusted is None):
        return SeriesColumns(price)
    return SeriesColumns(price, open=partner("open"), high=partner("high"), low=partner("low"), unadjusted=unadjusted)


def _unnamed(
    sample: Sample, options: TapeOptions, timing: TimeLayout | None, numeric: list[int], empty: set[int], decimal: str
) -> list[SeriesColumns]:
    """Find the series of a table that has no header, or one that names no price: it is wide, or in another language."""
    names = sample.names
    if sample.table.header:
        numeric = [at for at in numeric if names[at].text and not _is_beside_prices(sample, at, numeric)]
    filled = [position for position in numeric if position not in empty]
    if not filled:
        if sample.with_role("return") and not options.returns:
            raise sample.refusal("it holds returns, not prices; add --returns decimal or --returns percent")
        last = max((at for at in range(len(names)) if not timing or at not in timing.columns), default=0)
        likeliest = (sample.with_role(*_PRICE_ROLES) or [last])[0]
        raise sample.refusal(
            f"no column holds prices: {sample.example(likeliest)} is not one; name the column with --price-column"
        )
    if len(numeric) == 1 or (len(filled) == 1 and not sample.table.header):
        return [SeriesColumns(filled[0])]
    values = {position: read_numbers(sample[position], decimal)[0] for position in filled[:_FEW_COLUMNS]}
    if timing and np.sign(np.diff(timing.read(sample.chunk).time)).sum() < 0:
        values = {position: column[::-1] for position, column in values.items()}
    bars = find_bars(values) if len(filled) < _FEW_COLUMNS else None
    if bars and (not sample.table.header or are_surely_bars(bars, values)):
        return [bars]
    if not sample.table.header:
        candidates = find_unnamed(values)
        if len(candidates) != 1:
            raise sample.refusal(_which_price(sample, [each.price for each in candidates] or filled))
        return candidates
    if len(filled) < _FEW_COLUMNS and sample.with_role("high") and sample.with_role("low"):
        raise sample.refusal("it has a high and a low but no close; name the price with --price-column")
    return [SeriesColumns(position, names[position].text) for position in numeric]


def _is_beside_prices(sample: Sample, position: int, numeric: list[int]) -> bool:
    """Return whether the column is of a kind that goes with prices, such as a volume or a row number."""
    name = sample.names[position]
    is_row_number = name.text.lower() in ("index", "row", "no", "#") and len(numeric) > 1
    is_other = name.role in ("other", "return", "id", "time", "date") and not _is_ticker(sample, position, numeric)
    return is_row_number or is_other


def _decimal_mark(sample: Sample, options: TapeOptions, prices: list[int], numeric: list[int]) -> str:
    if options.decimal:
        if options.decimal not in (".", ",", FUTURES, CASH):
            raise InputError("--decimal takes . or , as the mark, or 32 or 256 for a bond's fractions.")
        return options.decimal
    try:
        if style := fraction_style([sample[position] for position in prices[:100]]):
            return style
    except AmbiguousFractionsError:
        raise sample.refusal(
            f"{sample.example(prices[0])} may be in 32nds or in thousands; add --decimal 32 or --decimal ."
        ) from None
    votes: Counter[str] = Counter()
    for positions in (prices, numeric):
        votes = sum((decimal_votes(sample[position]) for position in positions[:100]), Counter())
        if votes["."] or votes[","] or not votes:
            return "," if votes[","] > votes["."] else "."
    mark = "," if votes["?,"] > votes["?."] else "."
    if (mark == ",") == (sample.table.separator == ";"):  # as is the custom with that separator
        return mark
    raise sample.refusal(
        f"in {sample.example(prices[0])} the mark may be decimal or for thousands; add --decimal . or --decimal ,"
    )


def _refuse_returns(sample: Sample, options: TapeOptions, series: SeriesColumns, decimal: str) -> None:
    """Refuse a column of returns. A price may fall below zero, but it does not change sign every few rows."""
    values = read_numbers(sample[series.price], decimal)[0]
    negative = values[~np.isnan(values)] < 0
    declared = options.returns or options.price_columns or options.signed
    if not declared and np.count_nonzero(np.diff(negative)) > max(5, len(negative) / 4):
        raise sample.refusal(
            "its values look like returns, not prices; add --returns decimal or --returns percent, "
            "or --moves absolute for a series that crosses zero"
        )
