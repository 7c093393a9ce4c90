"""`volmon.why` explains why a symbol did or did not alert."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from streamer.common.errors import InputError
from streamer.config.assembly import tape_options
from streamer.files.frame_text import as_text
from streamer.research.why import explanation
from streamer.research.why.replayed import explain
from streamer.schema.records import DetectorScore
from volmon._calls import keeping_warnings, plain_errors
from volmon._keywords import FilePath, resolve
from volmon._results import Reported, alerts_frame, frame_of, plain
from volmon._tapes import opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def why(
    prices: object = None,
    /,
    *,
    symbol: str,
    at: str | date,
    state_dir: FilePath | None = None,
    config: FilePath | None = None,
    progress: bool = False,
    **settings: Any,
) -> "Explanation":
    """Say why a symbol did or did not alert on its last bar up to a time, as `volmon why` does.

    All the prices are replayed, since the rest of a list decides what is an event. Without prices, it reads the state
    folder of a daemon. The other arguments are those of `replay`.

    >>> import volmon
    >>> volmon.why("replay_data/ecb_eur_fx.csv", symbol="CHF", at="2015-01-15").alerted
    True
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        if not isinstance(symbol, str):
            raise InputError("symbol is the name of one symbol")
        if prices is not None:
            tapes = opened(prices, config, settings, progress)
            moment = explanation.moment_named(as_text(at), tapes.options.timezone)
            return Explanation(explain(tapes, symbol, moment), warnings)
        from streamer.serve.explaining import explain_from_state

        resolved = resolve(config, settings, ("timezone", "calendar")).config
        if not (folder := state_dir or resolved.state_dir):
            raise InputError("give prices, or a daemon's state_dir")
        moment = explanation.moment_named(as_text(at), tape_options(resolved).timezone)
        return Explanation(explain_from_state(Path(folder), symbol, moment), warnings)


class Explanation(Reported):
    """This is the result of `why`. It has the fields of the command's JSON, with `detectors` and `notices` as frames.

    >>> import volmon
    >>> quiet = volmon.why("replay_data/ecb_eur_fx.csv", symbol="CHF", at="2014-06-02")
    >>> quiet.reason.startswith("It was under the threshold"), list(quiet.detectors)
    (True, ['name', 'score', 'threshold'])
    """

    version: int
    alerted: bool
    reason: str
    symbol: str
    time: str
    price: float
    move: float
    volatility: float
    normal: float
    detectors: pd.DataFrame
    budget: dict[str, Any] | None
    notices: pd.DataFrame

    def __init__(self, facts: explanation.Explanation, warnings: list[str]) -> None:
        super().__init__(warnings)
        self._facts = facts
        vars(self).update(plain(facts.as_json()))
        self.detectors = frame_of(facts.detectors, DetectorScore)
        self.notices = alerts_frame(facts.notices, dated="T" not in facts.time)

    def plot(self) -> "Figure":
        """Draw each detector's score as a share of its threshold."""
        from volmon._plot import draw_detectors

        return draw_detectors(f"{self.symbol} at {self.time}", self.detectors)

    def _lines(self) -> Iterable[str]:
        return self._facts.lines()
