"""This module finds the actions that a tape lists in its columns of dividends, splits, contracts and rolls."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamer.files.tapes.base.arrays import Mask
from streamer.files.tapes.base.rows import LatestValues, Rows
from streamer.files.tapes.layout.action_columns import ACTION_PARTS, UNKNOWN_STEP
from streamer.schema.actions import Action, ActionKind, Evidence

ACTION_COLUMNS = {*ACTION_PARTS, "scale"}  # `scale` is the adjusted close over the close


class ActionFinder:
    """This takes rows in order of time, and remembers each symbol's last one from batch to batch."""

    def __init__(self) -> None:
        self._latest = {name: LatestValues() for name in ("price", "scale", "contract")}

    def find(self, rows: Rows, names: Sequence[str], is_tick: Mask, dated: bool) -> Iterator[Action]:
        """Yield the actions in the rows. `is_tick` says of each whether it is a single trade or quote."""
        if rows.keys().isdisjoint(ACTION_PARTS):
            return
        blank = np.full(len(rows["time"]), math.nan)
        price, opening, scale, payout, split, roll, contract = (
            rows.get(name, blank) for name in ("price", "open", "scale", "payout", "split", "roll", "contract")
        )
        # A price of zero is a placeholder, and must not set the size of a step.
        price, opening = (np.where(each == 0, math.nan, each) for each in (price, opening))
        columns = rows | {"price": price}
        last_price, last_scale, last_contract = (
            latest.before(columns.get(name, blank), rows["symbol"]) for name, latest in self._latest.items()
        )

        def action(row: int, kind: ActionKind, size: float, evidence: Evidence) -> Action:
            known = float(size) if math.isfinite(size) else None
            return Action(names[rows["symbol"][row]], int(rows["time"][row]), dated, kind, known, evidence)

        for row in np.flatnonzero(split > 0).tolist():
            yield action(row, "split", split[row], "unknown")
        for row in np.flatnonzero(payout > 0).tolist():
            if not scale[row] > 0 < last_scale[row]:
                yield action(row, "payout", payout[row], "unknown")
            elif abs(scale[row] - last_scale[row]) * last_price[row] < payout[row] * scale[row] ** 2 / 2:
                yield action(row, "payout", payout[row] * scale[row], "unadjusted")
        for row in np.flatnonzero((np.abs(contract - last_contract) > 0) | (roll == UNKNOWN_STEP)).tolist():
            first = price[row] if is_tick[row] else opening[row]
            is_copied = first == last_price[row] and not is_tick[row]  # some vendors repeat the last close as the open
            yield action(row, "roll", math.nan if is_copied else first - last_price[row], "unadjusted")
        for row in np.flatnonzero(np.isfinite(roll)).tolist():
            yield action(row, "roll", roll[row], "declared")
