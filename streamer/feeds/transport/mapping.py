"""A mapping of fields turns any JSON message into ticks."""

import json
import math
import time
from codecs import BOM_UTF8
from collections.abc import Callable
from datetime import timedelta, timezone
from typing import Any, TypeAlias

import msgspec

from streamer.common.errors import InputError
from streamer.common.globs import best_match, is_glob
from streamer.common.times import any_time, time_zone
from streamer.feeds.config import MqttConfig, WebsocketConfig
from streamer.feeds.transport.parser import UNREADABLE, FieldError, MessageParser
from streamer.feeds.transport.repeated_hour import RepeatedHour
from streamer.files.tapes.base.options import TapeOptions
from streamer.market.observations import MAX_SYMBOL_LENGTH, NO_ID, Tick, trade_id

_FAR_ZONE = timezone(timedelta(hours=23))  # no market is in it

Getter: TypeAlias = Callable[[Any, Any], Any]  # (record, message) to a value, or None


class MappedParser(MessageParser):
    """This reads ticks from JSON messages by the paths in a feed's `fields` table."""

    def __init__(self, name: str, config: MqttConfig | WebsocketConfig, zones: TapeOptions) -> None:
        super().__init__(name)
        self.topic = ""  # of the message being read, where there are topics
        self._fields = fields = config.fields
        self._symbols = frozenset(config.symbols)
        self._only_symbol = config.symbols[0] if len(config.symbols) == 1 else ""
        self._zone = time_zone(zones.timezone)
        self._own_zones = {symbol: time_zone(zone) for symbol, zone in zones.own_zones.items()}
        self._repeated_hour = RepeatedHour()
        self._patterns = list(filter(is_glob, zones.own_zones))
        if bool(fields.bid) != bool(fields.ask):
            raise InputError(f"The fields of {name} need both bid and ask, or neither.")
        self._records = _getter(fields.records) if fields.records else None
        self._where = [(_getter(path), value) for path, value in fields.where.items()]
        self._symbol, self._time, self._id = map(_getter, (fields.symbol, fields.time, fields.id))
        self._price, self._bid, self._ask = map(_getter, (fields.price, fields.bid, fields.ask))
        self._open, self._high, self._low = map(_getter, (fields.open, fields.high, fields.low))

    def parse(self, message: bytes) -> None:
        message = message.removeprefix(BOM_UTF8)
        if b"NaN" in message or b"Infinity" in message:  # Python writes these bare, though JSON has only null
            message = json.dumps(json.loads(message, parse_constant=lambda _: None)).encode()
        whole = msgspec.json.decode(message)
        records = self._records(whole, whole) if self._records else whole
        if records is None and self._records:
            self.receiver.discarded("unmatched")
            return
        for record in records if self._is_many(records) else (records,):
            try:
                self._read_record(record, whole)
            except UNREADABLE as error:
                self.malformed(error)

    def _is_many(self, records: object) -> bool:
        """A list is one record when the mapping reads it by position and it holds plain values."""
        if type(records) is not list:
            return False
        by_position = (self._fields.bid or self._fields.price).partition(".")[0].isdigit()
        return not by_position or all(type(record) is list for record in records)

    def _read_record(self, record: object, whole: object) -> None:
        if self._where and any(get(record, whole) != value for get, value in self._where):
            self.receiver.discarded("unmatched")
            return
        symbol = self._read_symbol(record, whole)
        if self._symbols and symbol not in self._symbols:
            self.receiver.discarded("other_symbol")
            return
        price = self._read_price(record, whole)
        if not math.isfinite(price):
            self.receiver.discarded("not_finite")
            return
        try:
            zone = self._own_zones.get(symbol) or self._own_zones.get(
                best_match(self._patterns, symbol) or "", self._zone
            )
            at, dated = any_time(self._time(record, whole), zone) if self._fields.time else (time.time_ns(), False)
        except UNREADABLE:
            raise FieldError(f"no time at {self._fields.time!r}") from None
        if zone.key != "UTC" and self._fields.time and not dated and self._repeated_hour.is_near(at, zone):
            states_no_offset = any_time(self._time(record, whole), _FAR_ZONE)[0] != at
            at = self._repeated_hour.resolve(symbol, at, zone) if states_no_offset else at
        written_id = self._id(record, whole)
        tick = Tick(symbol, at, price, NO_ID if written_id is None else trade_id(written_id))
        if self._high(record, whole) is not None:
            tick.open, tick.high, tick.low = (_extra(get(record, whole)) for get in (self._open, self._high, self._low))
        self.emit(tick, dated)

    def _read_symbol(self, record: object, whole: object) -> str:
        if not self._fields.symbol:
            symbol = self._only_symbol or self.topic.rpartition("/")[2]
        elif type(symbol := self._symbol(record, whole)) is int:
            symbol = str(symbol)
        if type(symbol) is not str or not 0 < len(symbol) <= MAX_SYMBOL_LENGTH:
            raise FieldError(f"no symbol of 1 to {MAX_SYMBOL_LENGTH} characters at {self._fields.symbol!r}")
        return symbol

    def _read_price(self, record: object, whole: object) -> float:
        fields = self._fields
        if not fields.bid:
            return _number(self._price(record, whole), fields.price)
        bid, ask = _number(self._bid(record, whole), fields.bid), _number(self._ask(record, whole), fields.ask)
        # An empty side is quoted as 0, and half of the other side would pass for a crash.
        return min(bid, ask) if bid <= 0 or ask <= 0 else (bid + ask) / 2


def _number(value: Any, path: str) -> float:
    try:
        if type(value) is not bool:
            return float(value)
    except UNREADABLE:
        pass
    raise FieldError(f"no number at {path!r}")


def _extra(value: Any) -> float:
    """Return a bar's open, high or low. A bad one does not cost the bar its close."""
    try:
        number = _number(value, "")
    except FieldError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def _getter(path: str) -> Getter:
    """Look in the record, and then in the message around it, which often holds the symbol for all its records."""
    steps = path.split(".")

    def follow(value: Any) -> Any:
        for step in steps:
            if type(value) is dict:
                value = value.get(step)
            elif type(value) is list and step.isdecimal() and int(step) < len(value):
                value = value[int(step)]
            else:
                return None
        return value

    def get(record: Any, whole: Any) -> Any:
        value = record.get(path) if type(record) is dict else None  # the usual case, and a key with a dot in it
        if value is None and (len(steps) > 1 or type(record) is list):
            value = follow(record)
        return follow(whole) if value is None and whole is not record and type(whole) is dict else value

    return get
