"""This module names the series of tapes that name none. Files of one series' successive periods share a name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from streamer.files.tapes.base.sources import ENDINGS
from streamer.files.tapes.tape import Tape

_MONTH = (
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?|q[1-4]|h[12])(?![a-z])"
)
_YEAR = r"(?:19|20)\d\d"
_PERIOD = re.compile(
    rf"(?<!\d)({_YEAR}([-_. m]?\d\d?(?![a-z])){{0,2}}|(\d\d?[-_. ]){{1,2}}{_YEAR})(?!\d)|{_MONTH}([-_ ]?\d\d(?!\d))?",
    re.IGNORECASE,
)
_GENERIC = re.compile(
    r"(sheet|table|tabelle|feuil(le)?|hoja|foglio|blad|planilha|data|prices?|part|page|file|export|year=|month=)?",
    re.IGNORECASE,
)
_MOST_OVERLAP = 0.25  # of a tape's first rows, in time, that the next period's tape may repeat


def series_names(tapes: Sequence[Tape]) -> list[str]:
    """Name each tape after its file, unless it is one period of a series in a folder, archive or workbook."""
    names = {tape: tape.source.stem for tape in tapes}
    alike: defaultdict[tuple[str, ...], list[Tape]] = defaultdict(list)
    for tape in tapes:
        trail = [ENDINGS.sub("", part, count=1) for part in tape.source.trail]
        if len(trail) > 1:
            rests = [*(_without_period(part, False) for part in trail[1:-1]), _without_period(trail[-1], True)]
            alike[trail[0], *filter(None, rests)].append(tape)
    for key, parts in alike.items():
        first = parts[0].source
        is_lone_sheet = len(parts) == 1 and first.workbook and not _without_period(first.stem, True)
        if is_lone_sheet or (len(parts) > 1 and _are_successive(parts)):
            names |= dict.fromkeys(parts, key[-1])
    return list(names.values())


def _without_period(name: str, may_be_numbered: bool) -> str:
    rest = _PERIOD.sub("", name)
    rest = (re.sub(r"\(?\d+\)?$", "", name) if rest == name and may_be_numbered else rest).strip("-_. ")
    return "" if _GENERIC.fullmatch(rest) else rest


def _are_successive(tapes: Sequence[Tape]) -> bool:
    """Return whether the tapes follow each other in time. Contracts with such numbered names would overlap."""
    spans = sorted(tape.first_span for tape in tapes)
    return all(end - later <= _MOST_OVERLAP * (end - start) for (start, end), (later, _) in pairwise(spans))
