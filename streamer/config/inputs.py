"""The files that a configuration names, read into it, because the monitor reads none."""

from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.monitor.settings import PortfolioSettings, Settings

Whole = TypeVar("Whole", bound=Settings)


def with_inputs_read(settings: Whole) -> Whole:
    """The settings with their positions and their schedule in place of those files' paths."""
    portfolios = {name: _with_positions(each) for name, each in settings.portfolios.items()}
    if isinstance(schedule := settings.schedule, str):
        from streamer.config.assembly import tape_options
        from streamer.files.schedules import read_schedule

        schedule = read_schedule(Path(schedule).expanduser(), tape_options(settings))
    if getattr(settings, "cluster", None) and (portfolios or settings.has_implied()):
        raise InputError("portfolios and implied volatility need all their symbols in one process, not a cluster")
    return replace(settings, portfolios=portfolios, schedule=schedule)


def _with_positions(portfolio: PortfolioSettings) -> PortfolioSettings:
    if not isinstance(portfolio.positions, str):
        return portfolio
    from streamer.files.positions import read_positions

    path = Path(portfolio.positions).expanduser()
    return replace(portfolio, positions=read_positions(path), read_from=str(path))
