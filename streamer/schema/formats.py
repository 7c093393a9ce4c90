"""This module lists every stored format, and the functions that bring old data up to date.

Version 1 of each is that of volmon 0.1.0. To change a format, change its schema and append one function to its
`upgrades` here. The version follows from their number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from filters.types import State
from streamer.schema import upgrades
from streamer.schema.symbol_upgrades import symbol_as_records

Schema = TypeVar("Schema")


class NewerFormatError(ValueError):
    """The data was written by a later volmon."""


@dataclass(frozen=True)
class Format:
    """A format is one kind of stored data. `upgrades[0]` turns version 1 into version 2, and so on."""

    name: str
    upgrades: tuple[Callable[[Any], Any], ...] = ()

    @property
    def version(self) -> int:
        return len(self.upgrades) + 1

    def readable(self, version: object) -> int:
        """Return a version that this volmon can read. Any other is a ValueError."""
        if not isinstance(version, int) or version < 1:
            raise ValueError(f"it is not {self.name}: it has no valid version")
        if version > self.version:
            raise NewerFormatError(
                f"it is {self.name} in format {version}, and this volmon reads up to {self.version}: upgrade volmon"
            )
        return version

    def upgrade(self, data: Any, version: object) -> Any:
        """Return `data`, which has `version`, in today's version. A version that cannot be read is a ValueError."""
        try:
            for upgrade in self.upgrades[self.readable(version) - 1 :]:
                data = upgrade(data)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"its state is damaged ({error!r})") from None
        return data

    def read(self, data: State, schema: type[Schema]) -> Schema:
        """Upgrade plain data by its `version` key, and check it against today's schema."""
        current = self.upgrade(data, data.get("version") if isinstance(data, dict) else None)
        return msgspec.convert(current | {"version": self.version}, schema)


ENVELOPE = Format("a saved state")  # the header and the checksum that `codec` adds
SYMBOL = Format(
    "a symbol's state",
    (upgrades.symbol_into_stages, upgrades.symbol_with_outlook, upgrades.symbol_maybe_as_block, symbol_as_records),
)
GROUPS = Format("the groups' state", (upgrades.groups_with_named_fields,))
FACTOR_MODEL = Format("a factor model")
ALERT = Format("an alert")
SCORES = Format("a back-test's scores")
SWEEP = Format("a sweep's result")
CONFIGURATION = Format("a configuration")  # the file of parameters that `volmon fit` writes is one too
PAGE_STATE = Format("the page's state", (upgrades.page_with_normal,))
# An upgrade of these two takes the SQLite connection, inside a transaction, and returns it.
STATE_FOLDER = Format("a state folder", (upgrades.state_folder_with_records,))
ALERT_LOG = Format("a history of alerts")
CANDLE_PAGE = Format("a page of candles")
BACKUP = Format("a backup")
RECORDING = Format("a recording")  # an upgrade takes one frame
CLUSTER_MESSAGE = Format("a cluster's message")
CLUSTER_CHECKPOINT = Format("a cluster's checkpoint", (upgrades.partition_with_records,))  # an upgrade takes its index
CLUSTER_HEAD = Format("the head of a cluster's checkpoint")
MQTT_STATE = Format("a symbol's state on MQTT")
SAVED_MONITOR = Format("a saved monitor")  # the settings and the states in it have their own versions
TAPE_DESCRIPTION = Format("what volmon inspect prints")
RISK = Format("a portfolio's risk")
FORECAST = Format("what volmon forecast prints")
EXPLANATION = Format("what volmon why prints")
