"""This module summarises a portfolio at the end of a replay, with the warnings that every output shows."""

import math
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.common.option_symbols import option_terms
from streamer.common.times import AFTER_ALL, format_duration, format_time
from streamer.common.wording import counted, listed
from streamer.monitor.monitor import Monitor
from streamer.monitor.portfolios.lines import CONSTANT
from streamer.monitor.portfolios.portfolio import Portfolio
from streamer.monitor.portfolios.pricing import concentration
from streamer.monitor.portfolios.valuation import Valuation
from streamer.monitor.portfolios.wording import warnings_of
from streamer.monitor.settings.resolved import horizons_of
from streamer.monitor.settings.rules import tail_chance
from streamer.research.risk.past import CRISES, PastReturns
from streamer.research.risk.tables import level
from streamer.research.tape_input import TapeInput
from streamer.research.wording import shown_time
from streamer.schema.portfolios import Position, VolatilitySource
from streamer.schema.records import PortfolioRow
from streamer.schema.risk import BookFigures, BookScores, OptionRisk, PositionShare, RiskSummary, WhatIf, horizon_risks

_MOST_HINTS = 10
_ENOUGH_BREACHES = 2.5  # a history is short unless it should have had so many breaches
_MOST_BARS_NEEDED = 750


def priced_today(monitor: Monitor, portfolio: Portfolio) -> tuple[PortfolioRow, Valuation]:
    """Return the portfolio's latest row and valuation, or raise InputError with the reason why it has no risk."""
    row, valuation = portfolio.state.row, portfolio.valuation
    if row and valuation and row.positions:
        return row, valuation
    if not (lacking := portfolio.lacking()):
        held = "only cash in its own currency" if portfolio.pricer.holdings.positions else "nothing"
        raise InputError(f"the portfolio {portfolio.name!r} holds {held}")
    known = monitor.symbols
    advice = "the tapes are too short" if lacking[0] in known else suggestion(lacking[0], known, (known or ["AAPL"])[0])
    if row and (notes := [note for note in row.notes if lacking[0][:20] in note]):
        advice = notes[0]
    raise InputError(f"no position can be priced, for want of {listed(lacking)}; {advice}")


def summarise(tapes: TapeInput, monitor: Monitor, name: str, past: PastReturns, backtest: BookScores) -> RiskSummary:
    portfolio = monitor.groups.portfolios[name]
    settings = monitor.settings
    row, valuation = priced_today(monitor, portfolio)
    row = _with_windows(row, portfolio, past)
    _check_stress_tests(row, portfolio, len(valuation.lines.members))
    crises = () if tapes.undated else past.windows(valuation, CRISES)
    members = valuation.lines.members
    length = monitor.status(portfolio.members.symbols[members[0]]).bar_length
    confidence = 1 - tail_chance(settings.confidence)
    return RiskSummary(
        portfolio=name,
        time=format_time(row.time, row.dated),
        bar=format_duration(length) if length else None,
        currency=row.currency,
        confidence=confidence,
        value=row.value,
        gross=row.gross,
        volatility=row.volatility,
        value_at_risk=row.value_at_risk,
        expected_shortfall=row.expected_shortfall,
        var_limit=row.var_limit,
        horizons=horizon_risks(row, [horizon.name for horizon in horizons_of(settings)]),
        positions=[
            PositionShare(each.symbol, each.value, each.share, each.share * row.value_at_risk) for each in row.positions
        ],
        unpriced=list(row.unpriced),
        stale=list(row.stale),
        worst_days=past.worst_days(valuation),
        backtest=backtest,
        method="filtered historical simulation" if valuation.has_options else "covariance",
        cash=row.cash,
        priced_share=None if math.isnan(row.priced_share) else row.priced_share,
        undated=tapes.undated,
        warnings=[
            *warnings_of(row),
            *_later_books(portfolio, valuation),
            *_hints(portfolio, row, monitor.symbols, tapes.options.symbols),
            *_short_histories(portfolio, valuation, past, confidence, tapes.undated),
        ],
        limits=list(row.limits),
        stress=[*row.stress, *(result for result in crises if len(result.missing) < len(members))],
        options=list(_options(portfolio, valuation)),
    )


def with_what_if(summary: RiskSummary, monitor: Monitor, past: PastReturns, added: Mapping[str, float]) -> RiskSummary:
    """Add units to the monitor's portfolio, and put its figures before and after into the summary."""
    portfolio = monitor.groups.portfolios[summary.portfolio]
    row, valuation = priced_today(monitor, portfolio)
    row = _with_windows(row, portfolio, past)
    held = portfolio.pricer.holdings.on(valuation.lines.day)
    trades = (_trade(symbol, units, held) for symbol, units in added.items())
    monitor.groups.hold(summary.portfolio, (*held, *trades), portfolio.pricer.settings.notes)
    assert portfolio.state.row is not None
    after = _with_windows(portfolio.state.row, portfolio, past.for_members(portfolio.members))
    if lacking := [symbol for symbol in after.unpriced if symbol not in row.unpriced]:
        advice = suggestion(lacking[0], monitor.symbols, monitor.symbols[0])
        raise InputError(f"--add cannot price {lacking[0]!r}; {advice}")
    news = (sentence for sentence in warnings_of(after) if sentence not in summary.warnings)
    warnings = [f"After the trades: {sentence}" for sentence in news]
    what_if = WhatIf(dict(added), _figures(row), _figures(after))
    return replace(summary, what_if=what_if, warnings=[*summary.warnings, *warnings])


def _with_windows(row: PortfolioRow, portfolio: Portfolio, past: PastReturns) -> PortfolioRow:
    """Add the stress tests that need the past, and hold them against the limit too."""
    if (valuation := portfolio.valuation) is None or not row.positions:
        return row
    row = replace(row, stress=(*row.stress, *past.windows(valuation, portfolio.pricer.settings.stress)))
    return replace(row, limits=portfolio.pricer.limits.uses(row, lambda: concentration(valuation)))


def _check_stress_tests(row: PortfolioRow, portfolio: Portfolio, members: int) -> None:
    """Refuse a test that moves nothing, since its profit of zero would look like an answer."""
    for result in row.stress:
        shocks = portfolio.pricer.settings.stress[result.name].shocks
        if shocks and len(result.missing) == len(shocks):
            example = portfolio.valuation and portfolio.valuation.lines.symbols[0]
            raise InputError(f"the shock {result.missing[0]!r} matches no holding with a price, such as {example}")
        if not shocks and len(result.missing) == members:
            raise InputError(f"the tapes have no prices of the holdings all through the window {result.name!r}")


def _trade(symbol: str, units: float, held: Sequence[Position]) -> Position:
    """A trade in something that is held has that holding's terms, and an option has its underlying's currency."""
    terms = option_terms(symbol)
    for position in held:
        if position.symbol == symbol or (terms and terms == option_terms(position.symbol)):
            stated = position.stated_value and position.units and position.stated_value * units / position.units
            return replace(position, units=units, value=None, stated_value=stated)
    underlying = next((each for each in held if terms and each.symbol == terms.underlying), None)
    if underlying is None:
        return Position(symbol, units)
    on_future = underlying.kind == "future"
    return Position(
        symbol,
        units,
        currency=underlying.currency,
        kind="future option" if on_future else "option",
        multiplier=(underlying.multiplier or 1) * (1 if on_future else 100),
        series=underlying.series,
    )


def _figures(row: PortfolioRow) -> BookFigures:
    return BookFigures(
        row.value, row.gross, row.value_at_risk, row.expected_shortfall, list(row.limits), list(row.stress)
    )


def _options(portfolio: Portfolio, valuation: Valuation) -> Iterator[OptionRisk]:
    if not valuation.has_options:
        return
    lines = valuation.lines
    quoted = portfolio.state.calibration.volatility_ratios
    figures = valuation.options.price(), valuation.options.volatility, *valuation.greeks()
    columns = lines.symbols[lines.options.places], lines.options.implied, *figures
    for symbol, implied, price, volatility, *greeks in zip(*(column.tolist() for column in columns), strict=True):
        source: VolatilitySource = "forecast" if implied == CONSTANT else "implied series"
        yield OptionRisk(symbol, price, volatility, quoted[symbol][1] if symbol in quoted else source, *greeks)


def _later_books(portfolio: Portfolio, valuation: Valuation) -> Iterator[str]:
    if (last := portfolio.pricer.holdings.date_at(AFTER_ALL)) != valuation.lines.day:
        yield f"These are the positions of {valuation.lines.day}, since the prices end before the last ones, of {last}."


def _hints(portfolio: Portfolio, row: PortfolioRow, known: Sequence[str], chosen: Sequence[str]) -> Iterator[str]:
    for symbol in sorted({*row.unpriced} & {*portfolio.members.symbols} - {*known})[:_MOST_HINTS]:
        if chosen and symbol.casefold() not in map(str.casefold, chosen):
            yield f"The position in {symbol!r} has no price, since --symbol leaves it out."
        else:
            yield f"The tapes have no {symbol!r}; {suggestion(symbol, known, known[0])}"


def _short_histories(
    portfolio: Portfolio, valuation: Valuation, past: PastReturns, confidence: float, undated: bool
) -> Iterator[str]:
    members = valuation.lines.members
    needed = round(min(_ENOUGH_BREACHES / (1 - confidence), _MOST_BARS_NEEDED))
    if len(short := members[past.counts[members] < needed]):
        names = listed([portfolio.members.symbols[member] for member in short])
        yield (
            f"The {level(confidence)} figures are rough: they rest on as few as "
            f"{counted(int(past.counts[short].min()), 'bar')} of {names}, and need about {needed}."
        )
    if late := past.late_starts(valuation):
        starts = listed([f"{symbol} before {shown_time(time, undated)}" for symbol, time in late.items()])
        yield f"The back-test and the worst bars leave out what had no prices yet: {starts}."
