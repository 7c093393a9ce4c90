"""A sweep's result: in words, in tables, and as a configuration."""

import tomli_w

from streamer.common.wording import counted
from streamer.research.backtest.report.page import Section
from streamer.research.backtest.report.tables import Cell, Table, figure_cell
from streamer.research.backtest.sweep.grid import DEFAULT
from streamer.research.backtest.verdict import Verdict, verdict
from streamer.research.backtest.wording import formatter, percent, rate
from streamer.schema.formats import CONFIGURATION
from streamer.schema.scores import Candidate, Scores, Sweep

_two_places = formatter(".2f")


def configuration(sweep: Sweep) -> str:
    """TOML that `--config` reads."""
    doubt = "" if sweep.enough else " Too little happened there for the choice to mean much."
    comment = f"# Chosen by volmon sweep, on the bars before {sweep.test_from}.{doubt}\n"
    return comment + tomli_w.dumps({"version": CONFIGURATION.version} | sweep.winner)


def sweep_verdict(sweep: Sweep, scores: Scores) -> Verdict:
    """`scores` are the winner's, on the later period."""
    winner, *others = sweep.candidates
    name = f"{winner.model} with {'the default detectors' if winner.detectors == DEFAULT else winner.detectors}"
    chosen = f"Of {counted(len(sweep.candidates), 'configuration')}, it had the best F1 before {sweep.test_from}, "
    chosen += _two_places(winner.earlier.f1.value)
    if tied := sum(other.earlier_gain.f1.sign == 0 for other in others):
        chosen += f", but its lead over {tied:,} of them may be luck"
    chosen += ". All that follows is from that time on, which the choice never saw."
    if sweep.left_out:
        chosen += f" Left out, as impossible or repeated: {counted(len(sweep.left_out), 'pair')} of model and detector."
    headline = f"The winner is {name}, at {winner.alert_rate}."
    if not sweep.enough:
        headline = f"Too little happened to choose with confidence. The pick is {name}, at {winner.alert_rate}."
    later = verdict(scores)
    findings = [("Chosen", chosen), ("Later", f"{_held_up(winner, others, scores.alerts.enough)} {later.headline}")]
    return Verdict(headline, findings + later.findings)


def sections(sweep: Sweep, period: str) -> list[Section]:
    headings = ("Model", "Detectors", "Budget", "F1 earlier", "F1 later", "Over the winner", "Precision", "Recall")
    rows = [_row(candidate, candidate is sweep.candidates[0]) for candidate in sweep.candidates]
    found = [
        Section("The winner", "Save this, and give it to --config.", code=configuration(sweep)),
        Section(
            "All that was tried",
            "Ranked by F1 in the earlier period, which flatters the top. The other columns are for the later period, "
            "with 95% intervals. Among many rows, one in twenty gets a colour by chance.",
            Table((*headings, f"Alerts a {period}"), rows),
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


def _held_up(winner: Candidate, others: list[Candidate], enough: bool) -> str:
    text = f"Its F1 was {_two_places(winner.later.f1.value)}"
    if not others or not enough:
        return f"{text}."
    better, worse, alike = (sum(other.later_gain.f1.sign == sign for other in others) for sign in (1, -1, 0))
    return f"{text}. Of the others, {better} did clearly better, {worse} clearly worse, and {alike} are in doubt."


def _row(candidate: Candidate, won: bool) -> list[Cell | str]:
    later = candidate.later
    names = (candidate.model, candidate.detectors, candidate.alert_rate)
    return [
        *(Cell(name, tone="chosen" * won) for name in names),
        _two_places(candidate.earlier.f1.value),
        figure_cell(later.f1, _two_places),
        "" if won else figure_cell(candidate.later_gain.f1, formatter("+.3f"), 1),
        percent(later.precision.value),
        percent(later.recall.value),
        rate(later.rate),
    ]
