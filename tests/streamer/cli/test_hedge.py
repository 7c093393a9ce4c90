import json

import pandas as pd
import pytest

from filters.hedging import black_scholes, hedging_cost
from streamer.cli.app import main


def hedge(capsys, *flags):
    assert main(["hedge", "--json", *flags]) == 0
    (result,) = json.loads(capsys.readouterr().out)["symbols"].values()
    return result


def test_the_right_volatility_hedges_best_and_costs_its_premium(capsys):
    levels = [flag for level in ("35%", "40%", "45%") for flag in ("--volatility", level)]
    terms = ["--strike", "110", "--expiry", "25", "--rate", "5%"]
    low, right, high = hedge(capsys, "--market", "40%", "--paths", "20000", *terms, *levels)["hedgers"].values()
    assert right["cost_spread"] < min(low["cost_spread"], high["cost_spread"])
    for outcome in low, right, high:
        assert outcome["mean_cost"] == pytest.approx(right["price"], rel=0.01)


def test_the_markets_own_model_beats_a_constant(capsys):
    hedgers = hedge(capsys, "--model", "garch", "--volatility", "20%", "--paths", "200")["hedgers"]
    assert hedgers["garch"]["typical_miss"] < 0.9 * hedgers["20%"]["typical_miss"]


def test_a_tape_is_cut_into_options_that_end_at_its_last_price(tmp_path, capsys):
    tape = str(tmp_path / "tape.csv")
    main(["simulate", "--bars", "275", "--out", tape])
    closes = pd.read_csv(tape).close.to_numpy()
    result = hedge(capsys, tape, "--put", "--expiry", "10", "--volatility", "0.3", "--shares", "1")
    spot, outcome = closes[-1], result["hedgers"]["0.3"]
    costs = [
        hedging_cost(part / part[0] * spot, spot, 1 / 252, 0.3, put=True) for part in (closes[-21:-10], closes[-11:])
    ]
    assert result["options"] == 2
    assert outcome["mean_cost"] == pytest.approx(sum(costs) / 2)
    assert outcome["delta"] == pytest.approx(black_scholes(spot, spot, 10 / 252, 0.3, put=True).delta)


def test_a_short_tape_still_gets_a_quote(tmp_path, capsys):
    tape = str(tmp_path / "tape.csv")
    main(["simulate", "--bars", "60", "--out", tape])
    assert main(["hedge", tape, "--model", "ewma"]) == 0
    text = capsys.readouterr().out
    assert "Too few bars" in text
    assert text.splitlines()[2].split()[1].endswith("%")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--strike", "-1"], "strike must be above 0"),
        (["--volatility", "0"], "volatility must be above 0"),
        (["--rate", "nan"], "rate must be a finite number"),
        (["--param", "decay=0.9"], "exactly one --model"),
        (["--market", "gaarch"], "did you mean"),
        (["tape.csv", "--market", "garch"], "not both"),
    ],
)
def test_bad_input_gets_one_sentence(flags, complaint, capsys):
    assert main(["hedge", *flags]) == 2
    assert complaint in capsys.readouterr().err
