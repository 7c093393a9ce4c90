import io

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main


def simulate(capsys, *flags):
    assert main(["simulate", *flags]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("bar", ["1d", "5m"])
def test_replay_reads_one_symbol_and_finds_the_true_variance(bar, tmp_path):
    tape, fixed = str(tmp_path / "made.csv"), ["--model", "garch"]
    for pair in "mu=0", "omega=1e-6", "alpha=0.1", "beta=0.85":
        fixed += ["--param", pair]
    assert main(["simulate", *fixed, "--bar", bar, "--bars", "200", "--out", tape]) == 0
    assert main(["replay", tape, *fixed, "--out", str(tmp_path)]) == 0
    estimates, truth = pd.read_csv(tmp_path / "estimates.csv"), pd.read_csv(tape)[1:]
    assert set(estimates.symbol) == {"made"}
    assert estimates.time.tolist() == truth.time.tolist()
    assert np.median(estimates.volatility**2 / truth.true_variance.to_numpy()) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("model", ["garch0", "garch5", "rolling", "ewma", "egarch", "hmm", "heston"])
def test_returns_are_as_large_as_the_true_variance_says(model, capsys):
    tape = pd.read_csv(io.StringIO(simulate(capsys, "--model", model, "--bars", "2000")))
    assert list(tape) == ["time", "close", "true_variance"]
    assert (np.log(tape.close).diff() ** 2 * 252 / tape.true_variance.shift()).mean() == pytest.approx(1, rel=0.15)


def test_the_seed_decides_the_tape(capsys):
    assert simulate(capsys, "--seed", "1") == simulate(capsys, "--seed", "1") != simulate(capsys, "--seed", "2")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--bar", "7m"], "divide a day"),
        (["--seed", "-1"], "must be at least 0, not -1"),
        (["--model", "garch1", "--seed", "-1"], "must be at least 0, not -1"),
        (["--bars", "100000"], "shorter --bar"),
        (["--model", "garch1", "--param", "mu=0"], "takes no --param"),
        (["--param", "omega=1e4"], "out of range"),
        (["--param", "alfa=0.1"], "did you mean 'alpha'"),
    ],
)
def test_bad_input_gets_one_sentence(flags, complaint, capsys):
    assert main(["simulate", *flags]) == 2
    assert complaint in capsys.readouterr().err


def test_only_a_simulated_tape_is_written_over(tmp_path):
    command = ["simulate", "--bars", "5", "--out", str(path := tmp_path / "prices.csv")]
    assert [main(command), main([*command, "--model", "msv"]), main(command)] == [0, 0, 0]
    path.write_text(mine := "time,close\n2020-01-02,5\n")
    assert main(command) == 2 and path.read_text() == mine
    assert main([*command[:-1], str(tmp_path / "prices.parquet")]) == 2
