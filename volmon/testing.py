"""These functions check that a model, a detector, a feed or a sink of your own keeps its contract.

Each raises AssertionError with the promise that was broken. They need no test framework, and no installed plug-in.
"""

import asyncio
import inspect
import math
from collections.abc import AsyncIterable, Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import filters
from detectors import Detector, PriceBar, Watch
from filters.types import Floats, State
from streamer.common.errors import InputError
from streamer.common.tasks import for_at_most, run_to_end
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.pushed import PushedTicks
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.records import Alert
from volmon._monitor import Monitor

__all__ = ["check_detector", "check_feed", "check_model", "check_sink"]

_WARM, _CRISIS = 400, 600  # the bars by which a model is ready, and at which volatility rises eightfold
_RETURNS = np.random.default_rng(0).normal(0, 0.01, 700) * np.where(np.arange(700) < _CRISIS, 1, 8)
_FIELDS = ("variance", "next_variance", "volatility_low", "volatility_high", "value_at_risk", "log_score", "pit")
_BUDGET = 2 / 252


def check_model(model: type[filters.Filter], /, **parameters: Any) -> None:
    """Check that a model is right about a plain market, repeatable, of constant size, and exact across a restart.

    >>> check_model(filters.Ewma, decay=0.94)
    """
    _require(isinstance(getattr(model, "name", None), str), "a model has a `name`")

    def fresh() -> filters.Filter:
        return model(step=1 / 252, **parameters)

    whole = _table(fresh().run(_RETURNS))
    _require(np.isfinite(whole[_WARM:]).all(), f"every figure is finite after {_WARM} bars")
    _require(_is_near(whole[_WARM:_CRISIS], 0.01), "the variance of steady returns is about their mean square")
    _require(_is_near(whole[-30:], 0.08), "it follows a lasting rise")
    _require(_same(_table(fresh().run(_RETURNS)), whole), "two models share nothing, and give the same figures")
    stepped = fresh()
    _require(_same([stepped.update(move).variance for move in _RETURNS], whole[:, 0]), "`update` agrees with `run`")
    for stop in 5, _WARM:
        first, second = fresh(), fresh()
        first.run(_RETURNS[:stop])
        state = first.save()
        first.run(_RETURNS[-20:])
        second.restore(_stored(state))
        _require(_same(_table(second.run(_RETURNS[stop:])), whole[stop:]), "it goes on exactly from its saved state")
    stepped.run(np.tile(_RETURNS[:_CRISIS], 10))
    size = len(encode_state(stepped.save()))
    stepped.run(np.tile(_RETURNS[:_CRISIS], 4))
    _require(len(encode_state(stepped.save())) <= 1.05 * size + 16, "its state does not grow with the number of bars")
    for name, trouble in ("a return of 100 deviations", [1.0]), ("a price that stands still", np.zeros(1000)):
        after = _table(fresh().run(np.concatenate([_RETURNS[:_WARM], trouble, _RETURNS[:_CRISIS]])))[_WARM:]
        _require(np.isfinite(after).all() and _is_near(after[-100:], 0.01), f"it recovers from {name}")


def check_detector(detector: Detector, /) -> None:
    """Check that a detector gives sound strengths, notices a crisis, spares a calm market and survives a restart.

    >>> class Deaf(Detector):
    ...     def strength(self, recent):
    ...         return 0.0
    >>> check_detector(Deaf())
    Traceback (most recent call last):
    AssertionError: Broken: it fires in a crisis: `typical_threshold` may be too high
    """
    returns = np.concatenate([_RETURNS, -np.abs(_RETURNS[-10:])])
    model = filters.create("hmm" if detector.lacks(filters.Auto) else "auto")
    steps = [(move, model.update(move)) for move in returns.tolist()]
    bars = _price_bars(returns)

    def scores(restart: bool) -> tuple[Floats, list[int]]:
        watch = Watch(model, ["own"], own={"own": detector})
        found = []
        fired = []
        for bar, (move, estimate) in enumerate(steps):
            notice = watch.update(move, estimate, _BUDGET, bar=bars[bar])
            found += [reading.score for reading in watch.readings]
            fired += [bar] if notice and notice.status != "resolved" else []
            if restart:
                state = watch.save()
                watch = Watch(model, ["own"], own={"own": detector})
                watch.restore(_stored(state))
        return np.array(found), fired

    found, fired = scores(restart=False)
    _require(((found >= 0) & (found < math.inf)).all(), "every strength is a finite number, zero or more")
    _require(_same(scores(restart=False)[0], found), "two copies share nothing, and give the same strengths")
    _require(_same(scores(restart=True)[0], found), "`save` and `restore` cover all that it remembers")
    _require(any(bar >= _CRISIS for bar in fired), "it fires in a crisis: `typical_threshold` may be too high")
    _require(sum(bar < _CRISIS for bar in fired) <= 10, "it spares a calm market: `typical_threshold` may be too low")


def check_feed(feed: Callable[..., AsyncIterable[Any]], symbols: Sequence[str], /, **options: Any) -> None:
    """Run a feed for 100 prices or 10 seconds, and check what it gives. Point it at a stand-in for its server.

    >>> async def fixing(symbols):
    ...     for symbol in symbols:
    ...         yield symbol, "2025-01-02", 100.0
    >>> check_feed(fixing, ["ACME"])
    """

    async def read() -> list[Any]:
        prices = []
        stream = feed(tuple(symbols), **options)
        _require(isinstance(stream, AsyncIterable), "a feed gives something that `async for` can read")
        async with for_at_most(10):
            async for price in stream:
                prices.append(price)
                if len(prices) == 100:
                    break
        return prices

    prices = run_to_end(read())
    reader = PushedTicks(TapeOptions(), lambda _: False)
    _require(prices, "it gives a price within 10 seconds")
    try:
        ticks = [reader.tick(*price)[0] for price in prices]
    except (InputError, TypeError) as error:
        raise AssertionError(f"Broken: a feed gives (symbol, time, price): {error}") from None
    _require(not symbols or {tick.symbol for tick in ticks} <= set(symbols), "it gives only the symbols asked for")
    _require(any(0 < tick.price < math.inf for tick in ticks), "its prices are above zero")


def check_sink(sink: Callable[..., Callable[[Alert], object]], /, **options: Any) -> None:
    """Make a sink, and send it the notices of a made-up crisis, each twice. Point it at a stand-in for its server.

    >>> told = []
    >>> check_sink(lambda: told.append)
    >>> told[0] == told[1]
    True
    """
    send = sink(**options)
    _require(callable(send), "a sink gives a function that takes an alert")
    prices = 100 * np.exp(np.cumsum(np.concatenate([_RETURNS, _RETURNS[:100]])))
    prices[_WARM] = -1  # for an alert about data, which has no volatility
    days = np.datetime64("2020-01-01") + np.arange(len(prices))
    alerts = Monitor().push_many('ÄCME/"1" <b>', days, prices)

    async def deliver() -> None:
        for alert in alerts:
            for _ in range(2):  # after a crash, the last alert may come again
                try:
                    if inspect.isawaitable(result := await asyncio.to_thread(send, alert)):
                        await result
                except Exception as error:
                    raise AssertionError(f"Broken: a sink takes every notice, such as {alert}") from error

    run_to_end(deliver())


def _price_bars(returns: Floats) -> list[PriceBar]:
    """Make daily bars whose range and volume grow with the size of their returns."""
    random = np.random.default_rng(1)
    closes = 100 * np.exp(np.cumsum(returns))
    opens = closes * np.exp(-returns)
    overshoots = np.exp(np.abs(returns) * random.uniform(0, 0.5, (2, len(returns))))
    highs, lows = np.maximum(opens, closes) * overshoots[0], np.minimum(opens, closes) / overshoots[1]
    volumes = 1e6 * (0.5 + 50 * np.abs(returns)) * random.lognormal(0, 0.2, len(returns))
    figures = np.column_stack([closes, opens, highs, lows, volumes]).tolist()
    return [PriceBar("ACME", datetime(2020, 1, 1) + timedelta(day), *own) for day, own in enumerate(figures)]


def _require(holds: object, promise: str) -> None:
    if not holds:
        raise AssertionError(f"Broken: {promise}")


def _table(estimates: filters.Estimates) -> Floats:
    return np.column_stack([getattr(estimates, name) for name in _FIELDS])


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    return np.array_equal(one, other, equal_nan=True)


def _is_near(table: Floats, deviation: float) -> bool:
    return bool(0.25 < np.median(table[:, _FIELDS.index("next_variance")]) / deviation**2 < 4)


def _stored(state: State) -> State:
    """Return the state as it comes back from a disk."""
    try:
        return decode_state(encode_state(state))
    except (TypeError, ValueError) as error:
        raise AssertionError(f"Broken: a saved state is plain data: {error}") from None
