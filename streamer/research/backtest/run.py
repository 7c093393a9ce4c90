"""This module runs a whole back-test: it replays the tapes, scores them and writes the files."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from streamer.common.errors import warn
from streamer.files.outputs import ALERTS, ESTIMATES, REPORT, SCORES, TableFormat, file_name, write_json
from streamer.files.sheets import SHEETS
from streamer.files.tapes.base.sources import GivenTape
from streamer.research.backtest.evidence import Evidence
from streamer.research.backtest.outside_forecasts import OutsideForecast
from streamer.research.backtest.recorder import OTHER_BUDGETS, TrackRecorder
from streamer.research.backtest.report.page import write_report
from streamer.research.backtest.scoring import Backtest
from streamer.research.backtest.verdict import Verdict, verdict
from streamer.research.backtest.watch_list import conclusion, list_scores
from streamer.research.leftovers import move_leftovers
from streamer.research.replay import Replayer, replay_files
from streamer.research.risk.scoring import BookRecords
from streamer.research.tape_input import TapeInput
from streamer.schema.scores import Scores

_MANY_BARS = 100_000


class Scored(NamedTuple):
    """This is a finished back-test, with all that its report is made from."""

    test: Backtest
    scores: Scores
    verdict: Verdict
    replayer: Replayer


def backtest_tapes(
    tapes: TapeInput,
    out: Path | None,
    events: GivenTape | None,
    warm_up: int | None,
    table_format: TableFormat = "csv",
    *,
    forecasts: Mapping[str, OutsideForecast] = {},
    with_scores: bool = False,
    keep_outputs: bool = False,
) -> Scored:
    tables = (file_name(name, table_format) for name in (ESTIMATES, *SHEETS))
    tapes.protect(out, (*tables, ALERTS, SCORES, REPORT), events)
    recorder = TrackRecorder(tapes.settings, OTHER_BUDGETS, tapes.own)
    replayer = Replayer(recorder.monitor, with_scores, keep_outputs)
    stream = tapes.events()
    evidence = Evidence.read(tapes.paths, tapes.options, events, warm_up)
    alerts = []
    books = BookRecords(tapes.settings)
    for output in replayer.run(stream, out, table_format):
        alerts += output.alerts
        books.add(output)
    tracks = recorder.tracks()
    if sum(map(len, tracks)) > _MANY_BARS:
        warn("Scoring, and fitting the GARCH baseline.")
    budgets = recorder.monitor.watch_list.names
    lists = [each for budget in budgets if tracks and (each := list_scores(tracks, alerts, budget, warm_up))]
    test = Backtest(tracks, alerts, evidence, outside=forecasts)
    scores = test.scores(tapes.settings, tapes.undated, books=books.scores(), watch_lists=lists)
    found = verdict(scores)
    if lists:
        found = Verdict(conclusion(lists[0]), [("Each symbol", found.headline), *found.conclusions], found.storms)
    if out:
        write_json(scores, out / SCORES)
        write_report(out / REPORT, test, scores, found)
        move_leftovers(out, [SCORES, REPORT, *replay_files(tapes.settings, table_format)], tapes.files(events))
    return Scored(test, scores, found, replayer)
