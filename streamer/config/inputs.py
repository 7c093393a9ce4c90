"""This module reads the files that a configuration names into it, because the monitor reads no files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from msgspec.structs import replace

from streamer.common.errors import InputError, warn
from streamer.monitor.settings import PortfolioSettings, Settings

if TYPE_CHECKING:
    from streamer.files.tapes.base.sources import GivenTape

Whole = TypeVar("Whole", bound=Settings)


def with_inputs_read(settings: Whole, frames: Mapping[str, "GivenTape"] = {}) -> Whole:
    """Return the settings with their positions, schedule and actions in place of those files' paths.

    `frames` are tables in memory, by the names that the settings give in place of paths.
    """

    def opened(name: str) -> "GivenTape":
        return frames.get(name) or Path(name).expanduser()

    prices = getattr(settings, "prices", {})
    portfolios = {name: _with_positions(each, prices, opened) for name, each in settings.portfolios.items()}
    if isinstance(settings.schedule, str):
        from streamer.config.assembly import tape_options
        from streamer.files.schedules import read_schedule

        settings = replace(settings, schedule=read_schedule(opened(settings.schedule), tape_options(settings)))
    if isinstance(settings.actions, str):
        from streamer.config.assembly import tape_options
        from streamer.files.action_lists import read_actions

        given = opened(settings.actions)
        file = str(given) if isinstance(given, Path) else None
        settings = replace(settings, actions=read_actions(given, tape_options(settings)), actions_file=file)
    if getattr(settings, "cluster", None) and (portfolios or settings.has_implied()):
        raise InputError("portfolios and implied volatility need all their symbols in one process, not a cluster")
    return replace(settings, portfolios=portfolios)


def _with_positions(
    portfolio: PortfolioSettings, prices: Mapping[str, str], opened: Callable[[str], "GivenTape"]
) -> PortfolioSettings:
    portfolio = replace(portfolio, prices={**prices, **portfolio.prices})
    given = (portfolio.positions,) if isinstance(portfolio.positions, str) else portfolio.positions
    paths = [opened(each) for each in given if isinstance(each, str)]
    if not paths:
        return portfolio
    if len(paths) < len(given):
        raise InputError("a portfolio's positions are either files or written in the configuration, not both")
    from streamer.files.positions.reading import read_book

    book = read_book(paths)
    for note in book.notes:
        warn(note)
    files = tuple(str(path) for path in paths if isinstance(path, Path))
    return replace(
        portfolio,
        positions=book.positions,
        currency=portfolio.currency or book.currency,
        read_from=files[0] if len(files) == 1 else files or None,
        notes=book.notes,
    )
