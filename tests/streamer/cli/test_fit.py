import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filters
from streamer.cli.app import main
from streamer.config.file import load_config
from streamer.research.factor_fitting import FitOptions
from streamer.research.parameter_files import parameter_file

RETURNS = filters.create("gjr").simulate(800, seed=0).returns


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_tape(**returns):
    prices = {name: pd.Series(100 * np.exp(np.append(0, moves).cumsum())) for name, moves in returns.items()}
    frame = pd.DataFrame(prices)
    frame.insert(0, "date", pd.bdate_range("2010-01-04", periods=len(frame)))
    frame.to_csv("tape.csv", index=False)


@pytest.mark.parametrize("model", ["ewma", "garch", "gjr", "egarch", "hmm"])
def test_replay_runs_the_parameters_that_were_fitted(model, capsys):
    write_tape(close=RETURNS)
    assert main(["fit", "tape.csv", "--model", model, "--out", "fit.toml", "--json"]) == 0
    printed, expected = json.loads(capsys.readouterr().out)["symbols"]["tape"], filters.fit(model, RETURNS)
    assert printed["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert main(["replay", "tape.csv", "--config", "fit.toml", "--out", "out"]) == 0
    direct = filters.create(model, **printed["options"], **printed["parameters"]).run(RETURNS)
    replayed = pd.read_csv("out/estimates.csv").next_variance.to_numpy()
    assert replayed[100:] == pytest.approx(direct.next_variance[100:], rel=1e-4)


def test_the_table_gives_estimates_errors_half_life_and_verdict(capsys):
    write_tape(close=RETURNS)
    assert main(["fit", "tape.csv", "--param", "mu=0"]) == 0
    text, fit = capsys.readouterr().out, filters.fit("garch", RETURNS, mu=0)
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert rows["mu"] == ["0", "-"]
    assert list(map(float, rows["beta"])) == pytest.approx([fit.parameters["beta"], fit.standard_errors["beta"]], 0.01)
    assert f"{fit.half_life:.1f} bars" in text
    assert fit.verdict in text


def test_a_symbol_that_cannot_be_fitted_is_reported_and_the_rest_written(capsys):
    write_tape(A=RETURNS, B=RETURNS[::-1], C=RETURNS[:13])
    assert main(["fit", "tape.csv", "--out", "fit.toml"]) == 1
    assert "C: fitting garch needs at least 50 returns, but got 13" in capsys.readouterr().out
    assert list(load_config(Path("fit.toml")).symbols) == ["A", "B"]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ([], "at least 50 returns, but got 13"),
        (["--model", "grach"], "did you mean 'garch'"),
        (["--model", "rolling"], "nothing to fit"),
        (["--param", "alpha=2"], "at most 1"),
        (["--out", "tape.csv"], "overwrite"),
        (["--out", "."], "is a folder"),
        (["--out", "absent/fit.toml"], "there is no folder absent"),
        (["--model", "msv", "--seed", "-1"], "--seed must be at least 0"),
    ],
)
def test_bad_input_gets_one_sentence(flags, complaint, capsys):
    write_tape(close=RETURNS[:13])
    assert main(["fit", "tape.csv", *flags]) == 2
    assert complaint in capsys.readouterr().err


def test_any_symbol_survives_the_parameter_file():
    symbol, fit = 'a"]\n\x7f\\é😀', filters.fit("ewma", RETURNS)
    document = tomllib.loads(parameter_file({symbol: fit}, {symbol: 300 * 10**9}, "5m", shared=False))
    assert document["symbols"] == {symbol: {"fitted_bar": "5m", "parameters": fit.options | fit.parameters}}
    assert document["bar"] == "5m"


def test_a_version_1_file_still_loads():
    config = load_config(Path(__file__).parent / "fixtures" / "parameters-1.toml")
    assert filters.create(config.model, **config.parameters).parameters["nu"] == config.parameters["nu"]


def test_every_model_takes_a_seed_and_only_the_chains_use_it(capsys):
    write_tape(close=RETURNS)
    assert main(["fit", "tape.csv"]) == 0
    unseeded = capsys.readouterr().out
    assert main(["fit", "tape.csv", "--seed", "7"]) == 0
    assert capsys.readouterr().out == unseeded
    assert [FitOptions.of({"seed": 3}, seed).seed for seed in (None, 0, 7)] == [3, 0, 7]


def test_what_was_left_out_is_named_in_plain_words(caplog):
    write_tape(close=RETURNS)
    with Path("tape.csv").open("a") as tape:
        tape.write("2013-01-29,-37\n")
    assert main(["fit", "tape.csv"]) == 0
    assert caplog.messages == ["Prices left out: 1 at or below zero (see --moves absolute)."]


def test_only_an_earlier_fit_is_written_over():
    write_tape(close=RETURNS)
    assert [main(["fit", "tape.csv", "--out", "fit.toml"]) for _ in range(2)] == [0, 0]
    edited = Path("fit.toml").read_text() + '[[sinks]]\ntype = "terminal"\n'
    for text in (edited, 'model = "auto"\n', '{"mine": 1}'):
        Path("fit.toml").write_text(text)
        assert main(["fit", "tape.csv", "--out", "fit.toml"]) == 2
        assert Path("fit.toml").read_text() == text


@pytest.mark.parametrize("symbols", [["tape"], ["tape", "other"]])
def test_a_daily_fit_is_not_used_on_minutes_without_a_word(symbols, capsys, caplog):
    write_tape(**dict.fromkeys(symbols, RETURNS))
    assert main(["fit", "tape.csv", "--out", "fit.toml"]) == 0
    assert main(["replay", "tape.csv", "--config", "fit.toml"]) == 0 and "fitted on" not in caplog.text
    minutes = pd.read_csv("tape.csv").assign(date=pd.date_range("2020-01-01", periods=801, freq="min"))
    minutes.to_csv("tape.csv", index=False)
    complaint = "fitted on bars of 1d and do not hold for bars of 1m"
    assert main(["replay", "tape.csv", "--config", "fit.toml", "--model", "ewma", "--param", "decay=0.9"]) == 0
    assert complaint not in caplog.text
    assert main(["replay", "tape.csv", "--config", "fit.toml"]) == 0 and complaint in caplog.text
    capsys.readouterr()
    assert main(["replay", "tape.csv", "--config", "fit.toml", "--bar", "1m"]) == 2
    assert complaint in capsys.readouterr().err
