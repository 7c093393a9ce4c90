"""An action is a step in a price by which nobody gained or lost: a split, a payout or a roll of a future."""

from typing import Literal, TypeAlias

import msgspec

ActionKind: TypeAlias = Literal["split", "payout", "roll"]

# "declared": a user has listed it. The other two are of a tape's column. "unadjusted": the tape shows that its prices
# do not allow for it. "unknown": they may.
Evidence: TypeAlias = Literal["declared", "unadjusted", "unknown"]


class Action(msgspec.Struct, frozen=True):
    """This is one corporate action or roll."""

    symbol: str  # or a pattern
    time: int  # of the first price after the step
    dated: bool  # `time` is a bare date
    kind: ActionKind
    size: float | None  # new shares for each old one, the amount paid, or the roll's step in price if that is known
    evidence: Evidence = "declared"
