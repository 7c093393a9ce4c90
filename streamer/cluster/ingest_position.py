"""An ingest process saves in JetStream how far its feeds have come, for its next start or for its standby."""

import asyncio
import contextlib
import hashlib
import time

import msgspec

from streamer.cluster.lease import PartitionLease
from streamer.common.errors import InputError
from streamer.daemon.daemon import Daemon
from streamer.daemon.setup import DaemonSetup
from streamer.net.secrets import expand
from streamer.schema.daemon import PartitionCheckpoint

_NOTES, _LAST_SEEN = "feeds", "last_seen"  # the ledgers in its checkpoint
_CHECK_SECONDS = 0.2


def feeds_key(setup: DaemonSetup) -> str:
    """Return a key that is equal for processes with equal `[[feeds]]` tables, once their variables are filled in."""
    stated = repr([_stated(table) for table in setup.config.feeds])
    with contextlib.suppress(InputError):
        stated = expand(stated)
    return hashlib.blake2b(stated.encode(errors="replace"), digest_size=8).hexdigest()


def _stated(table: msgspec.Struct) -> list[tuple[str, bytes]]:
    """Leave out the keys that have their defaults, so that a release with a new key gives the same result."""
    fields = (field for field in msgspec.structs.fields(table) if getattr(table, field.name) != field.default)
    values = {"type": table.__struct_config__.tag} | {field.name: getattr(table, field.name) for field in fields}
    return [
        (name, msgspec.json.encode(value, order="deterministic")) for name, value in sorted(values.items()) if value
    ]


class IngestPosition:
    """The position consists of the time of each symbol's last published tick, and the feeds' notes."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._notes: dict[str, bytes] = {}  # as they were last saved
        self._last_seen: dict[str, int] | None = None  # None until it has resumed
        daemon.live.is_elsewhere = True

    def resume(self, checkpoint: PartitionCheckpoint) -> None:
        self._daemon.store.restore(checkpoint.records)
        self._last_seen = {key: int(value) for ledger, key, value in checkpoint.records if ledger == _LAST_SEEN}
        self._daemon.live.last_seen |= self._last_seen

    async def keep_saving(self, lease: PartitionLease) -> None:
        """A change in the notes is saved at once: a successor that lacked it would rewrite a symbol's past again."""
        notes, saved_at = dict(self._daemon.feed_notes.items), time.monotonic()
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            is_due = time.monotonic() - saved_at >= self._daemon.setup.config.checkpoint_seconds
            if is_due or notes != self._daemon.feed_notes.items:
                notes, saved_at = dict(self._daemon.feed_notes.items), time.monotonic()
                await self.save(lease)

    async def save(self, lease: PartitionLease) -> None:
        """The times are read on the monitor's thread, where each step ends only when its ticks are published."""
        daemon = self._daemon
        notes = self._daemon.feed_notes.stored()
        last_seen = await daemon.runner.thread.run(daemon.live.last_seen.copy)
        if self._last_seen is not None and (notes, last_seen) != (self._notes, self._last_seen):
            records = [(_NOTES, *record) for record in notes.items()]
            records += [(_LAST_SEEN, symbol, b"%d" % seen) for symbol, seen in last_seen.items()]
            await lease.commit(PartitionCheckpoint(records=records), list)
            self._notes = notes
            self._last_seen = last_seen
