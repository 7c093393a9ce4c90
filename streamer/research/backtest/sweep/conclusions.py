"""This module gives a sweep's result in words, in tables, and as a configuration."""

from typing import NamedTuple

import tomli_w

from streamer.common.wording import counted
from streamer.research.backtest.report.page import Section
from streamer.research.backtest.report.tables import Cell, Table, figure_cell
from streamer.research.backtest.sweep.grid import DEFAULT
from streamer.research.backtest.verdict import Verdict, verdict
from streamer.research.wording import formatter, percent, rate, shown_time, two_places
from streamer.schema.formats import CONFIGURATION
from streamer.schema.scores import Candidate, Figure, Scores, Sweep


class Merit(NamedTuple):
    """These are one candidate's figures on the measure by which the sweep chose."""

    name: str
    earlier: Figure
    later: Figure
    earlier_gain: Figure
    later_gain: Figure


def configuration(sweep: Sweep, undated: bool) -> str:
    """Return TOML that `--config` reads."""
    doubt = "" if sweep.enough else " Too little happened there for the choice to mean much."
    comment = f"# Chosen by volmon sweep, on the bars before {shown_time(sweep.test_from, undated)}.{doubt}\n"
    return comment + tomli_w.dumps({"version": CONFIGURATION.version} | sweep.winner)


def sweep_verdict(sweep: Sweep, scores: Scores) -> Verdict:
    """`scores` are the winner's, on the later period."""
    winner, *others = sweep.candidates
    name = f"{winner.model} with {'the default detectors' if winner.detectors == DEFAULT else winner.detectors}"
    merit = merit_of(winner)
    tried = counted(len(sweep.candidates), "configuration")
    chosen = f"Of {tried}, it had the best {merit.name} before {shown_time(sweep.test_from, scores.undated)}, "
    chosen += two_places(merit.earlier.value)
    if tied := sum(merit_of(other).earlier_gain.sign == 0 for other in others):
        chosen += f", but its lead over {tied:,} of them may be luck"
    chosen += ". All that follows is from that time on, which the choice never saw."
    if winner.storms:
        chosen += " The storm score is the harmonic mean of the shares caught and followed."
    if sweep.left_out:
        chosen += f" Left out, as impossible or repeated: {counted(len(sweep.left_out), 'pair')} of model and detector."
    headline = f"The winner is {name}, at {winner.alert_rate}."
    if not sweep.enough:
        headline = f"Too little happened to choose with confidence. The pick is {name}, at {winner.alert_rate}."
    later = verdict(scores)
    held_up = _held_up(merit, others, (scores.leading_storms or scores.alerts).enough)
    conclusions = [("Chosen", chosen), ("Later", f"{held_up} {later.headline}"), *later.conclusions]
    return Verdict(headline, conclusions, later.storms)


def sections(sweep: Sweep, scores: Scores) -> list[Section]:
    name = merit_of(sweep.candidates[0]).name
    parts = ("Caught", "Followed", "Trivial") if sweep.candidates[0].storms else ("Precision", "Recall")
    headings = ("Model", "Detectors", "Budget", f"{name.capitalize()} earlier", "Later", "Over the winner", *parts)
    rows = [_row(candidate, candidate is sweep.candidates[0]) for candidate in sweep.candidates]
    found = [
        Section("The winner", "Save this, and give it to --config.", code=configuration(sweep, scores.undated)),
        Section(
            "All that was tried",
            f"Ranked by {name} in the earlier period, which flatters the top. The rest is for the later period, "
            "with 95% intervals. Among many rows, one in twenty gets a colour by chance.",
            Table((*headings, f"Alerts a {scores.alerts.period}"), rows),
        ),
    ]
    if sweep.log_score_gains:
        gains = [[name, figure_cell(gain, formatter("+.4f"), 1)] for name, gain in sweep.log_score_gains.items()]
        note = "The winner was chosen for its alerts, so another model may forecast better. For the later period."
        table = Table(("Model", f"Log score a bar, over {sweep.candidates[0].model}"), gains)  # type: ignore[arg-type]
        found.append(Section("The other models' forecasts", note, table))
    if sweep.left_out:
        reasons: list[list[Cell | str]] = [[pair, Cell(why, tone="prose")] for pair, why in sweep.left_out.items()]
        found.append(Section("Left out", "Pairs that cannot work, or that repeat another.", Table(("", ""), reasons)))
    return found


def merit_of(candidate: Candidate) -> Merit:
    if storms := candidate.storms:
        return Merit("storm score", *(getattr(storms, field).score for field in Merit._fields[1:]))
    return Merit("F1", *(getattr(candidate, field).f1 for field in Merit._fields[1:]))


def _held_up(winner: Merit, others: list[Candidate], enough: bool) -> str:
    text = f"Its {winner.name} was {two_places(winner.later.value)}"
    if not others or not enough:
        return f"{text}."
    better, worse, alike = (sum(merit_of(other).later_gain.sign == sign for other in others) for sign in (1, -1, 0))
    doubt = f"{alike} {'is' if alike == 1 else 'are'} in doubt"
    return f"{text}. Of the others, {better} did clearly better, {worse} clearly worse, and {doubt}."


def _row(candidate: Candidate, won: bool) -> list[Cell | str]:
    merit = merit_of(candidate)
    if storms := candidate.storms:
        parts = [storms.later.caught, storms.later.followed, storms.later.trivial]
        often = storms.later.per_day
    else:
        parts = [candidate.later.precision, candidate.later.recall]
        often = candidate.later.rate
    names = (candidate.model, candidate.detectors, candidate.alert_rate)
    return [
        *(Cell(name, tone="chosen" * won) for name in names),
        two_places(merit.earlier.value),
        figure_cell(merit.later, two_places),
        "" if won else figure_cell(merit.later_gain, formatter("+.3f"), 1),
        *(percent(part.value) for part in parts),
        rate(often),
    ]
