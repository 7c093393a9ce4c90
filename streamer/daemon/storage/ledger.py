"""A ledger is a small table that lives in memory, and is saved in the state folder whenever it changes."""

import logging
from typing import Generic, TypeVar

import msgspec

from streamer.daemon.storage.store import StateStore

Value = TypeVar("Value")

log = logging.getLogger(__name__)


class Ledger(Generic[Value]):
    """A ledger holds values of one schema by key. Read `items`, and change them only through `put` and `remove`."""

    def __init__(self, store: StateStore, name: str, schema: type[Value]) -> None:
        self.items: dict[str, Value] = {}
        self._store, self._name, self._schema = store, name, schema
        store.ledgers[name] = self

    def put(self, key: str, value: Value) -> None:
        self.items[key] = value
        self._store.stage().records[self._name, key] = msgspec.json.encode(value)

    def remove(self, key: str) -> Value | None:
        if key in self.items:
            self._store.stage().records[self._name, key] = None
        return self.items.pop(key, None)

    def load(self, key: str, stored: bytes) -> None:
        try:
            self.items.setdefault(key, msgspec.json.decode(stored, type=self._schema))
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
            log.error("A record of the %s is damaged, and is left out.", self._name)

    def stored(self) -> dict[str, bytes]:
        return {key: msgspec.json.encode(value) for key, value in self.items.items()}
