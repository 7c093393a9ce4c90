import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.times import DAY, SECOND
from streamer.daemon.inputs.input_queue import ClockReading, FeedTicks, InputQueue
from streamer.daemon.running.stream_clock import GRACE, StreamClock
from streamer.market.observations import Batch, Clock, Tick

MINUTE = 60 * SECOND


async def emptied(queue):
    queue.close()
    items = []
    while taken := await queue.take():
        items += taken
    assert queue.depth == 0
    return items


def ticks_in(items):
    return [tick for item in items if isinstance(item, FeedTicks) for tick in item.ticks]


def candles(ticks):
    prices = {}
    for tick in ticks:
        prices.setdefault((tick.symbol, tick.time // MINUTE), []).append(tick.price)
    return {bar: (path[0], max(path), min(path), path[-1]) for bar, path in prices.items()}


def burst(count):
    prices = 100 + np.random.default_rng(0).normal(size=count).cumsum() / 100
    return [Tick("AB"[n % 2], n * SECOND // 50, price) for n, price in enumerate(prices.tolist())]


async def test_a_burst_is_merged_into_its_bars_and_nothing_is_dropped():
    queue, ticks = InputQueue(1000, lambda symbol: MINUTE), burst(50_000)
    queue.add_ticks("feed", ticks)
    assert queue.depth <= 1000
    kept = ticks_in(await emptied(queue))
    assert candles(kept) == candles(ticks)
    assert (len(kept) + queue.merged["feed"], queue.dropped["feed"]) == (50_000, 0)


async def test_closes_are_never_merged_and_what_does_not_fit_is_counted():
    queue, ticks = InputQueue(1000, lambda symbol: None), burst(1500)
    queue.add_ticks("feed", ticks)
    assert ticks_in(await emptied(queue)) == ticks[:1000]
    assert (queue.merged["feed"], queue.dropped["feed"]) == (0, 500)


async def test_under_overload_history_and_bad_prices_pass_and_no_pulse_overtakes():
    queue, history = InputQueue(100, lambda symbol: MINUTE), Batch.of(burst(500), history=True)
    queue.add_ticks("feed", [*burst(200), Tick("A", 4 * SECOND, -1.0), Tick("A", 4 * SECOND, 0.0)])
    queue.add_clock_reading(ClockReading(0, ("feed",)))
    queue.add_history(history)
    *parcels, last = await emptied(queue)
    assert last is history and all(isinstance(parcel, FeedTicks) for parcel in parcels)
    assert [tick.price for tick in ticks_in(parcels)[-2:]] == [-1.0, 0.0]


@given(st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 90), st.integers(1, 9)) | st.none(), min_size=40))
async def test_every_tick_is_accounted_for_in_order_and_within_the_bound(script):
    queue, now, sent, kept = InputQueue(10, lambda symbol: MINUTE), 0, 0, []
    for step in script:
        if step:
            now, sent = now + step[1] * SECOND, sent + 1
            queue.add_ticks("feed", [Tick(step[0], now, step[2])])
        elif queue.depth:
            kept += ticks_in(await queue.take())
        assert queue.depth <= 10
    kept += ticks_in(await emptied(queue))
    assert len(kept) + queue.merged["feed"] + queue.dropped["feed"] == sent
    for symbol in "AB":
        assert (times := [tick.time for tick in kept if tick.symbol == symbol]) == sorted(times)


NOW = 20_000 * DAY


def test_the_clock_speaks_once_a_bar_and_only_of_live_symbols():
    clock = StreamClock()
    clock.observe({"live": NOW, "old": NOW - DAY, "future": NOW + DAY}, NOW)
    assert clock.advance(NOW + MINUTE + GRACE, MINUTE) == Clock(NOW + MINUTE, ["live"])
    assert clock.advance(NOW + 2 * MINUTE + GRACE - 1, MINUTE) is None
    clock.keep_only({"old"})
    assert clock.advance(NOW + 2 * MINUTE + GRACE, MINUTE) is None


def test_the_clock_allows_for_a_feed_that_lags():
    clock = StreamClock()
    clock.observe({"slow": NOW - 20 * SECOND, "quick": NOW}, NOW)
    assert clock.advance(NOW, SECOND).time == NOW - 20 * SECOND - GRACE
