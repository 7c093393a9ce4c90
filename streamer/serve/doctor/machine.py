"""The doctor checks the machine's clock, the calendars, the disk and the compile cache."""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from numba.extending import is_jitted

from filters.kernels.jit import can_be_cached, is_compiled
from streamer.common.errors import InputError
from streamer.common.times import DAY, SECOND, format_time
from streamer.common.wording import counted
from streamer.daemon.restarts import foreseen_restarts
from streamer.daemon.setup import CALENDAR_NOTICE, DaemonSetup
from streamer.market.calendars import PAST_THE_END
from streamer.serve.doctor.checks import Check

_CLOCK_TOLERANCE = 2 * SECOND  # A quiet symbol's bar closes this long after its end.
_LEAST_FREE_BYTES = 10**9
_PACKAGES = ("filters.", "detectors.", "streamer.")


def check_clock(lags: Mapping[str, int]) -> Check:
    """`lags` has, for each live feed, the shortest time from a price's own stamp to its arrival."""
    if not lags:
        return Check("skipped", "clock", "No live price came to compare it with.")
    feed = min(lags, key=lambda name: abs(lags[name]))
    seconds = abs(lags[feed]) / SECOND
    if lags[feed] < -_CLOCK_TOLERANCE:
        return Check("warning", "clock", f"It is {seconds:,.0f} s behind that of {feed}. Turn on time synchronisation.")
    if lags[feed] > _CLOCK_TOLERANCE:
        return Check("warning", "clock", f"It is {seconds:,.0f} s ahead of that of {feed}, or that feed is delayed.")
    return Check("ok", "clock", f"It is within {seconds:.2f} s of that of {feed}.")


def check_calendars(setup: DaemonSetup) -> Iterator[Check]:
    if not (ends := setup.calendar_ends()):
        yield Check("skipped", "calendars", "None is configured.")
    for code, end in ends:
        known = f"Its sessions are known until {format_time(end - DAY, dated=True)}."
        if (left := end - time.time_ns()) > CALENDAR_NOTICE:
            yield Check("ok", f"calendar {code}", known)
        else:
            yield Check("warning" if left > 0 else "FAILED", f"calendar {code}", f"{known} {PAST_THE_END}")


def check_disk(setup: DaemonSetup) -> Iterator[Check]:
    config = setup.config
    if config.state_dir:
        yield _check_folder("state folder", Path(config.state_dir))
        try:
            for sentence in foreseen_restarts(setup):
                yield Check("ok" if sentence.startswith("every") else "warning", "saved state", sentence)
        except InputError as error:
            yield Check("FAILED", "saved state", str(error))
    elif not config.cluster:
        yield Check("warning", "state folder", "There is no state_dir, so nothing outlasts a restart.")
    if config.recording:
        yield _check_folder("recording", Path(config.recording.folder))


def check_compile_cache() -> Check:
    """Judge by the kernels of the modules that the configuration has loaded."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(_PACKAGES)]
    kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    if not (kept := list(filter(can_be_cached, kernels))):
        return Check("warning", "compile cache", "Every start compiles. Set NUMBA_CACHE_DIR to a writable folder.")
    if not (count := sum(map(is_compiled, kept))):
        return Check("warning", "compile cache", "It is empty, so the first prices will wait. Run volmon compile.")
    return Check("ok", "compile cache", f"It can be written, and holds {counted(count, 'kernel')}.")


def _check_folder(subject: str, folder: Path) -> Check:
    """A folder that is missing is judged by the nearest one above it, and is not made."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"volmon")
    except OSError as error:
        return Check("FAILED", subject, f"{folder} cannot be written: {error.strerror}.")
    free = shutil.disk_usage(existing).free
    verdict = f"{folder} can be written, and its disk has {free / 1e9:,.1f} GB free."
    return Check("ok" if free >= _LEAST_FREE_BYTES else "warning", subject, verdict)
