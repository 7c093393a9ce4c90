from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import filters
from detectors import Watch
from detectors.catalogue import DETECTORS, INTRADAY_DEFAULTS
from detectors.recent_bars import RecentBars
from streamer.schema.codec import decode_state, encode_state

BUDGET = 2 / 252


def noise(*stretches, seed=0):
    """Normal returns, from pairs of a length and a standard deviation in percent."""
    random = np.random.default_rng(seed)
    return np.concatenate([random.normal(0, size / 100, length) for length, size in stretches])


def bars(returns, model="auto"):
    each = filters.create(model)
    return [(move, each.update(move)) for move in returns.tolist()]


def notices(seen, model="auto", budget=BUDGET, watch=None, **options):
    watch = watch or Watch(filters.create(model), **options)
    return [(bar, notice) for bar, step in enumerate(seen) if (notice := watch.update(*step, budget))]


def statuses(found, start=0, end=np.inf):
    return [notice.status for bar, notice in found if start <= bar < end]


@pytest.mark.parametrize(
    ("model", "detector"),
    [("auto", "onset"), ("auto", "hypothesis"), ("auto", "fisher"), ("auto", "kl"), ("sv", "kl"), ("ewma", "onset")],
)
def test_a_rise_fires_once_and_the_fall_resolves_it(model, detector):
    found = notices(bars(noise((400, 1), (30, 4), (200, 1)), model), model, detectors=[detector])
    assert statuses(found, 400, 430).count("firing") == 1
    assert "resolved" not in statuses(found, 400, 430)
    assert statuses(found, 430, 500)[0] == "resolved"


def test_regime_fires_on_entering_the_turbulent_state():
    found = notices(bars(noise((300, 1), (40, 4), (300, 1), (40, 4)), "hmm"), "hmm", detectors=["regime"])
    assert statuses(found, 640, 650) == ["firing"]
    assert statuses(found, 450, 640).count("firing") <= 190 * BUDGET


def test_a_fall_alone_says_nothing():
    assert statuses(notices(bars(noise((400, 4), (200, 0.5)))), 400) == []


def test_a_lasting_rise_becomes_the_new_normal():
    found = notices(bars(noise((400, 1), (300, 3), seed=1)))
    ending = next(notice for bar, notice in found if bar > 400 and notice.status == "resolved")
    assert ending.cause == "new-normal"
    assert ending.volatility > 2 * 0.16


def test_a_turn_for_the_worse_escalates_and_turns_critical():
    returns = noise((400, 1), (20, 1))
    returns[400], returns[403] = -0.048, -0.3
    found = dict(notices(bars(returns)))
    assert (found[400].status, found[400].severity, found[400].cause) == ("firing", "warning", "shock")
    assert (found[403].status, found[403].severity) == ("escalated", "critical")
    assert found[403].volatility > found[403].previous_volatility


def test_a_build_up_with_no_large_move_fires():
    signs = np.random.default_rng(0).choice([-1, 1], 420)
    found = notices(bars(signs * 0.01 * np.append(np.ones(400), 1.1 ** np.arange(20))), detectors=["onset"])
    assert [(notice.status, notice.cause) for _, notice in found[:1]] == [("firing", "build-up")]


def test_nothing_fires_while_warming_up():
    returns = noise((40, 1))
    returns[[5, 25, 39]] = 0.5
    assert notices(bars(returns)) == []


def test_the_first_move_of_a_price_that_stood_still_is_no_shock():
    assert statuses(notices(bars(noise((300, 1), (1000, 0), (50, 1)))), 300) == []


def test_level_rules_fire_escalate_and_do_not_flap():
    found = notices(bars(noise((200, 1), (300, 2), (100, 6), (300, 0.5))), detectors=["level"], above=[0.25, 0.8])
    assert [(notice.status, notice.level) for _, notice in found if notice.level != 0.8] == [
        ("firing", 0.25),
        ("resolved", None),
    ]
    assert "escalated" in statuses(found, 500, 600)
    assert found[-1][0] > 600


def test_a_fixed_threshold_stays_fixed():
    watch = Watch(filters.Auto, ["kl", "onset"], {"kl": 0.05, "onset": 0.2})
    assert len(notices(bars(noise((1500, 1))), watch=watch)) > 30
    assert [reading.threshold for reading in watch.readings] == pytest.approx([0.05, 0.2])


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        ("auto", {"detectors": ["regime"]}, "needs regimes"),
        ("ewma", {"detectors": ["kl"]}, "needs a distribution"),
        ("auto", {"detectors": ["fischer"]}, "did you mean 'fisher'"),
        ("auto", {"detectors": ["level"]}, "needs a volatility"),
        ("auto", {"detectors": ["kl"], "thresholds": {"onset": 0.3}}, "the detectors are: kl"),
        ("auto", {"thresholds": {"onset": 0.9}}, "never reaches"),
        ("auto", {"thresholds": {"kl": float("nan")}}, "positive number"),
        ("auto", {"above": [-1]}, "positive number"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(model, options, reason):
    with pytest.raises(ValueError, match=reason):
        Watch(filters.create(model), **options)


@pytest.mark.parametrize("detector", [name for name in DETECTORS if name not in INTRADAY_DEFAULTS])
def test_every_detector_notices_a_crisis_and_goes_on_exactly_from_a_saved_state(detector):
    model = "hmm" if detector == "regime" else "auto"
    seen = bars(noise((250, 1), (20, 4), (100, 1), (40, 8), (80, 1)), model)
    whole, first, second = (Watch(filters.create(model), [detector]) for _ in range(3))
    expected, found = notices(seen, watch=whole), notices(seen[:385], watch=first)
    second.restore(decode_state(encode_state(first.save())))
    found += [(385 + bar, notice) for bar, notice in notices(seen[385:], watch=second)]
    assert found == expected
    assert "firing" in statuses(found, 250, 410)
    assert second.readings == whole.readings


def test_an_open_alert_outlives_a_change_of_detectors():
    old, new = Watch(filters.Auto, ["kl"]), Watch(filters.Auto)
    seen = bars(noise((400, 1), (10, 5), (100, 1)))
    notices(seen[:410], watch=old)
    new.restore(old.save())
    assert new.firing
    assert statuses(notices(seen[410:], watch=new))[-1] == "resolved"


def test_kl_is_the_divergence_of_two_normals():
    recent = RecentBars()
    recent.mean, recent.doubt, recent.usual_mean, recent.usual_doubt = 1.0, 0.3, 0.2, 0.2
    now, before = stats.norm(1.0, 0.3**0.5), stats.norm(0.2, 0.2**0.5)
    exact = integrate.quad(lambda x: now.pdf(x) * (now.logpdf(x) - before.logpdf(x)), -9, 9)[0]
    assert DETECTORS["kl"]().strength(recent) == pytest.approx(exact)


@cache
def quiet_markets(kind):
    random = np.random.default_rng(0)
    draw = {
        "normal": lambda _: random.normal(0, 0.01, 1260),
        "t(4)": lambda _: 0.01 * random.standard_t(4, 1260),
        "garch": lambda seed: filters.create("garch", omega=2e-6, alpha=0.1, beta=0.88).simulate(1260, seed).returns,
    }[kind]
    return [bars(draw(seed)) for seed in range(40)]


@pytest.mark.parametrize("kind", ["normal", "t(4)", "garch"])
@pytest.mark.parametrize("a_year", [1, 2, 6])
def test_the_budget_is_a_ceiling(kind, a_year):
    found = [status for seen in quiet_markets(kind) for status in statuses(notices(seen, budget=a_year / 252))]
    rate = (len(found) - found.count("resolved")) / (40 * 5)
    assert rate <= (0.3 if kind == "normal" and a_year <= 2 else 1.0) * a_year


def test_a_small_move_that_only_confirms_a_shock_does_not_escalate():
    returns = noise((400, 0.05), (2, 0))
    returns[400:] = -0.156, -0.015
    assert statuses(notices(bars(returns)), 400) == ["firing"]


def test_alerts_for_bad_prints_count_against_the_budget():
    model, watch, raised = filters.create("auto"), Watch(filters.Auto), 0
    for bar, move in enumerate(noise((2520, 1)).tolist()):
        if bar % 20 == 19:
            before = model.save(), watch.save()
            raised += watch.update(0.08, model.update(0.08), BUDGET) is not None
            model.restore(before[0])
            watch.rewind(before[1])
        watch.update(move, model.update(move), BUDGET)
    assert 10 < raised <= 1.4 * 2520 * BUDGET
