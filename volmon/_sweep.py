"""`volmon.sweep` finds the model, detectors and budget that suit some prices."""

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from streamer.common.errors import InputError, as_input_error
from streamer.config.strict_toml import convert
from streamer.files.frame_text import as_text
from streamer.monitor.settings import Settings
from streamer.research.backtest.sweep.run import SweepRequest, Swept, sweep_tapes
from volmon._backtest import checked_evidence
from volmon._calls import keeping_warnings, plain_errors
from volmon._keywords import FilePath, Objects, listed
from volmon._results import Reported, fields_of
from volmon._tapes import opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = [key for key in Settings.__struct_fields__ if key not in ("parameters", "thresholds", "groups", "portfolios")]


def sweep(
    prices: object,
    /,
    *,
    model: object = None,
    detectors: object = None,
    alert_rate: object = None,
    budget: object = None,
    test_from: str | date | None = None,
    events: object = None,
    warm_up: int | None = None,
    processes: int = 1,
    scheduler: str | None = None,
    config: FilePath | None = None,
    progress: bool = False,
    **settings: Any,
) -> "Sweep":
    """Try models, detectors and budgets. Choose before `test_from` and test from it, as `volmon sweep` does.

    Each of the first four keywords is a list of choices. A model is a name, a class, or a pair of one and its
    parameters. A choice of detectors is a name, an object or a list of them. `processes` or a Dask `scheduler` shares
    the work, but your own classes and objects cannot go there. The other arguments are those of `backtest`.

    >>> import volmon
    >>> models = ["auto", ("ewma", {"decay": 0.97})]
    >>> swept = volmon.sweep("replay_data/wti.csv", model=models, detectors="onset", alert_rate="2/year")
    >>> sorted(swept.candidates["model"])
    ['auto', 'ewma decay=0.97']
    """
    with plain_errors(), keeping_warnings(progress) as warnings:
        objects = Objects()
        models = _models(model, objects)
        sets = ["+".join(_texts("detectors", each, objects)) for each in listed(detectors)]
        rates, budgets = _texts("alert_rate", alert_rate, objects), _texts("budget", budget, objects)
        if not (isinstance(processes, int) and processes >= 1):
            raise InputError(f"processes must be a whole number from 1 up, not {processes!r}")
        cut = None if test_from is None else as_text(test_from)
        listed_events = checked_evidence(events, warm_up)
        tapes = opened(prices, config, settings, progress, _KEYS, objects)
        if any(tapes.own) and (scheduler or processes > 1):
            raise InputError(
                "your own model or detector cannot go to another process: leave out processes= and scheduler=, or "
                "install it as a plug-in and give its name"
            )
        request = SweepRequest(models, sets, rates, cut, listed_events, warm_up, scheduler, processes, budgets)
        return Sweep(sweep_tapes(tapes, request, None), warnings)


def _models(given: object, objects: Objects) -> list[tuple[str, dict[str, Any]]]:
    choices = objects.plain([given] if _has_parameters(given) else listed(given), "model")
    pairs: list[Any] = [each if _has_parameters(each) else (each, {}) for each in choices]
    with as_input_error():
        return [(convert(name, str, "model"), parameters) for name, parameters in pairs]


def _has_parameters(choice: object) -> bool:
    return isinstance(choice, list | tuple) and len(choice) == 2 and isinstance(choice[1], Mapping)


def _texts(keyword: str, given: object, objects: Objects) -> list[str]:
    with as_input_error():
        return convert(objects.plain(listed(given), keyword), list[str], keyword)


class Sweep(Reported):
    """This is the result of `sweep`. It has the fields of sweep.json; `candidates` is a frame whose first row won.

    `scores` are the winner's on the later period, as in scores.json, and `configuration` is the winner as TOML.

    >>> import volmon
    >>> swept = volmon.sweep("replay_data/wti.csv", model="auto", detectors="onset", alert_rate="2/year")
    >>> swept.winner
    {'model': 'auto', 'detectors': ['onset'], 'alert_rate': '2/year'}
    """

    version: int
    test_from: str
    winner: dict[str, Any]
    enough: bool
    candidates: pd.DataFrame
    log_score_gains: dict[str, Any]
    left_out: dict[str, str]
    scores: dict[str, Any]
    configuration: str

    def __init__(self, swept: Swept, warnings: list[str]) -> None:
        super().__init__(warnings)
        self._swept = swept
        vars(self).update(fields_of(swept.found.sweep))
        self.scores = msgspec.json.decode(msgspec.json.encode(swept.scores))
        self.configuration = swept.configuration

    def plot(self) -> "Figure":
        """Draw each candidate's score in the period that chose it, and in the later one."""
        from volmon._plot import draw_candidates

        return draw_candidates(self._swept.found.sweep)

    def _lines(self) -> Iterable[str]:
        return self._swept.verdict.lines()

    def _write_report(self, path: Path) -> None:
        self._swept.write_report(path)
