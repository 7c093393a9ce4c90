from streamer.net.backoff import Backoff


def test_waits_double_up_to_the_cap_and_keep_their_jitter():
    backoff = Backoff(shortest=1, longest=60)
    waits = [backoff.delay() for _ in range(2000)]
    assert all(2**n <= wait <= 2 ** (n + 1) for n, wait in enumerate(waits[:5]))
    assert all(30 <= wait <= 60 for wait in waits[5:])
    assert len(set(waits)) > 1000


def test_only_a_healthy_period_starts_afresh():
    backoff = Backoff(shortest=1, longest=60, healthy=60)
    assert [backoff.delay(lasted=59) for _ in range(10)][-1] >= 30
    assert backoff.delay(lasted=60) <= 2
