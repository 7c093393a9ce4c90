"""`volmon.backtest` scores the alerts and forecasts that past prices give."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import pandas as pd

from streamer.common.errors import InputError
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.sources import GivenTape
from streamer.files.tapes.reading import Closes, load_closes
from streamer.research.backtest.forecasts import BASELINES, OURS
from streamer.research.backtest.report.page import write_report
from streamer.research.backtest.run import Scored, backtest_tapes
from streamer.schema.scores import Gain
from volmon._calls import keeping_warnings, plain_errors
from volmon._inputs import as_table, as_tapes
from volmon._keywords import FilePath
from volmon._replay import Replay
from volmon._results import Reported
from volmon._tapes import opened

_LEAST_WARM_UP = 60


def backtest(
    prices: object,
    /,
    *,
    events: object = None,
    warm_up: int | None = None,
    forecasts: Mapping[str, object] | None = None,
    config: FilePath | None = None,
    progress: bool = False,
    **settings: Any,
) -> "Backtest":
    """Replay prices, and score the alerts and forecasts beside simpler rules, as `volmon backtest` does.

    `events` is a file, a frame or a list of dates to score the alerts against, and nothing before the bar `warm_up` is
    scored. `forecasts` holds outside forecasts by name, each a Series or a frame with a column for each symbol. A value
    is the variance of the next bar's log return, at the time of the last bar that it has seen. All forecasters are
    scored on the bars that they share. The other arguments are those of `replay`.

    >>> import numpy as np, volmon
    >>> oil = volmon.read("replay_data/wti.csv").set_index("time")["price"][:1500]
    >>> monthly = np.log(oil).diff().pow(2).rolling(21).mean()
    >>> test = volmon.backtest(oil, forecasts={"monthly": monthly})
    >>> bool(test.forecasts.loc["monthly", "qlike_gain"] > 0)
    True
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        listed_events = checked_evidence(events, warm_up)
        tapes = opened(prices, config, settings, progress)
        outside = _outside_forecasts({} if forecasts is None else forecasts, tapes.options)
        with_scores = bool(tapes.own.detectors)
        scored = backtest_tapes(
            tapes, None, listed_events, warm_up, forecasts=outside, with_scores=with_scores, keep_outputs=True
        )
    return Backtest(scored, warnings)


def checked_evidence(events: object, warm_up: int | None) -> GivenTape | None:
    """Check the two arguments that a back-test and a sweep share, and return the events for their reader."""
    if warm_up is not None and not (isinstance(warm_up, int) and warm_up >= _LEAST_WARM_UP):
        raise InputError(f"warm_up must be a whole number of bars from {_LEAST_WARM_UP} up, not {warm_up!r}")
    return None if events is None else as_table(events, "the frame of events")


def _outside_forecasts(forecasts: Mapping[str, object], options: TapeOptions) -> dict[str, dict[str, Closes]]:
    if not isinstance(forecasts, Mapping):
        raise InputError('forecasts is a dict of them by name, such as forecasts={"arch": variances}')
    as_given = TapeOptions(timezone=options.timezone, own_zones=options.own_zones, signed=True, rows="closes")
    outside = {}
    for name, forecast in forecasts.items():
        if name in (OURS, *BASELINES):
            raise InputError(f"a back-test already has a forecast called {name!r}: give yours another name")
        # A lone column becomes a Series, since a name such as "variance" would rule it out as a tape's price.
        values = forecast.squeeze(axis="columns") if isinstance(forecast, pd.DataFrame) else forecast
        try:
            outside[str(name)] = load_closes(as_tapes(values), as_given)
        except InputError as error:
            cause = str(error).partition(";")[0].rstrip(".")  # The advice after it is about the keywords of prices.
            raise InputError(f"the forecast {name!r} must be numbers with times as their index ({cause})") from None
    return outside


class Backtest(Replay, Reported):
    """This is the result of `backtest`. Printed, or shown in a notebook, it gives the command's verdict.

    It is also the `Replay` that was scored, with its `estimates`, `alerts` and `plot`.

    >>> import volmon
    >>> test = volmon.backtest(volmon.read("replay_data/wti.csv")[:1500])
    >>> list(test.forecasts.index), test.scores["alerts"]["against"]
    (['volmon', 'ewma', 'garch'], 'turbulence')
    """

    def __init__(self, scored: Scored, warnings: list[str]) -> None:
        super().__init__([scored.replayer], warnings)
        self._scored = scored

    @cached_property
    def scores(self) -> dict[str, Any]:
        """All that scores.json holds, as `json.load` would give it."""
        return msgspec.json.decode(msgspec.json.encode(self._scored.scores), type=dict[str, Any])

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each forecaster, with its losses, volmon's gain over it and that gain's Diebold-Mariano p-value.

        A gain above zero is in volmon's favour. An outside forecast is given normal errors, so judge it by QLIKE.
        """
        scores = self._scored.scores.forecasts
        rows = {}
        for name, own in scores.models.items():
            row = rows[name] = {"qlike": own.qlike, "log_score": own.log_score, "breach_rate": own.breach_rate.value}
            for loss in "qlike", "log_score":
                gain = getattr(scores.gain_over.get(name), loss, Gain())
                row |= {f"{loss}_gain": gain.value, f"{loss}_p_value": gain.p_value}
        return pd.DataFrame.from_dict(rows, orient="index").assign(bars=scores.bars)

    def _lines(self) -> Iterable[str]:
        return self._scored.verdict.lines()

    def _write_report(self, path: Path) -> None:
        write_report(path, self._scored.test, self._scored.scores, self._scored.verdict)
