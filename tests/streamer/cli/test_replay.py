import gzip
import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import COMMANDS, main
from streamer.cli.flags.options import MonitorFlags
from tests.streamer.markets import walk

ECB = Path(__file__).parents[3] / "replay_data/ecb_eur_fx.csv"
HEADER = (
    "time,symbol,price,return,volatility,volatility_low,volatility_high,next_variance,value_at_risk,"
    "expected_shortfall,log_score,pit"
)
KEYS = "schema id kind status severity symbol time volatility previous_volatility detectors message"


@pytest.fixture
def tape(tmp_path):
    prices = walk(300)
    prices[250:] *= 0.8
    path = tmp_path / "ACME.csv"
    pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=300), "close": prices}).to_csv(path, index=False)
    return path


def replay(folder, *words):
    assert main(["replay", *map(str, words), "--out", str(folder)]) == 0
    alerts = [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]
    return pd.read_csv(folder / "estimates.csv"), alerts


def test_the_files_and_the_summary(tape, tmp_path, capsys):
    estimates, alerts = replay(tmp_path / "out", tape)
    prices = pd.read_csv(tape)
    assert ",".join(estimates) == f"{HEADER},normal,times_normal"
    assert estimates.time.tolist() == prices.date[1:].tolist()
    assert estimates.price.tolist() == pytest.approx(prices.close[1:].tolist(), rel=1e-14)
    assert estimates["return"].tolist() == pytest.approx(np.diff(np.log(prices.close)))
    assert estimates.volatility[:5].isna().all() and estimates[60:].notna().all(axis=None)
    (alert,) = [alert for alert in alerts if alert["time"] == prices.date[250]]
    assert " ".join(alert) == f"{KEYS} price move since times_normal rarity_days known_at"
    assert alert["volatility"] == pytest.approx(estimates.volatility[249])
    assert alert["message"].startswith("ACME fell ")
    assert "300 prices made 299 bars" in capsys.readouterr().out
    assert replay(tmp_path / "again", tape)[1] == alerts


@pytest.mark.parametrize("detector", [None, "hypothesis", "fisher", "kl"])
def test_the_franc_and_the_pound_fire(tmp_path, detector):
    flags = ["--detector", detector] if detector else []
    _, alerts = replay(tmp_path, ECB, "--symbol", "CHF", "--symbol", "GBP", *flags)
    raised = [(alert["symbol"], alert["time"]) for alert in alerts if alert["status"] in ("firing", "escalated")]
    assert {("CHF", "2015-01-15"), ("GBP", "2016-06-24")} <= set(raised)
    assert len(raised) / 2 / 28 < 8


def test_a_symbol_stays_text(tmp_path, capsys):
    symbols = ["=1+1", "@x", 'a,"b"', "\x1b[2J"]
    path = tmp_path / "long.jsonl"
    rows = [{"time": f"2020-01-0{day}", "symbol": symbol, "price": day} for day in (2, 3) for symbol in symbols]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    estimates, _ = replay(tmp_path, path)
    assert set(estimates.symbol) == {"'=1+1", "'@x", 'a,"b"', "\x1b[2J"}
    assert "\x1b" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    ["--sed 1", "--seed x", "--bar 1x", "--model nope", "--param x", "--above 80", "--threshold kl=x", "--config none"],
)
def test_bad_usage_is_one_line_and_status_2(tape, flags, capsys):
    assert main(["replay", str(tape), *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)


def test_output_goes_over_neither_a_tape_nor_a_file(tape, capsys):
    assert main(["replay", str(tape), "--out", str(tape)]) == 2
    tape = tape.rename(tape.with_name("estimates.csv"))
    assert main(["replay", str(tape), "--out", str(tape.parent)]) == 2
    assert len(pd.read_csv(tape)) == 300


def test_a_flag_beats_the_file(tmp_path):
    config = tmp_path / "volmon.toml"
    config.write_text(
        'model = "sv"\nbar = "5m"\nseed = 3\n[parameters]\nphi = 0.9\n[symbols.X]\nbar = "1h"\nalert_rate = "1/day"\n'
    )
    settings = MonitorFlags(config=config, bar="1m", seed=0, param=["sigma=.2"], above=["80%"]).resolve()
    assert (settings.model, settings.bar, settings.seed, settings.above) == ("sv", "1m", 0, (0.8,))
    assert settings.parameters == {"phi": 0.9, "sigma": 0.2}
    assert settings.symbols == {"X": {"bar": "1m", "alert_rate": "1/day"}}
    assert MonitorFlags(config=config, model="ewma").resolve().parameters == {}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"volmon {command}" in capsys.readouterr().out


def test_help_imports_no_numerical_library():
    script = "import sys, streamer.cli.app as app; app.main([]); app.main(['replay', '-h']); print(list(sys.modules))"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "'typer'" in modules and "'numpy'" not in modules


def test_a_closed_pipe_is_quiet():
    script = "import sys, streamer.cli.app as app; sys.stdin.read(); sys.exit(app.main(['--version']))"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.close()
        process.stdin.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize("folder", ["daily", "panel", "intraday"])
def test_the_start_of_every_real_tape_replays(data, tmp_path, folder):
    for path in sorted((data / folder).iterdir()):
        if "returns" not in path.name:
            start = tmp_path / path.name.removesuffix(".gz")
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as lines:
                start.write_bytes(b"".join(itertools.islice(lines, 400)))
            estimates, _ = replay(tmp_path / "out", start)
            assert estimates.volatility.iloc[-1] > 0, path.name


def test_a_symbol_whose_prices_are_dropped_is_not_called_calm(tmp_path, capsys):
    path = tmp_path / "X.csv"
    closes = [100 + day % 7 * 0.37 + day % 3 * 0.11 for day in range(300)] + [0] * 20
    pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=320), "close": closes}).to_csv(path, index=False)
    assert main(["replay", str(path)]) == 0
    said = capsys.readouterr().out
    assert " stale " in said and "calm" not in said and "X is not being monitored" in said


def test_a_stalled_price_is_not_called_a_short_tape(tmp_path, capsys):
    path = tmp_path / "peg.csv"
    pd.DataFrame({"date": pd.bdate_range("2020-01-01", periods=400), "close": 5.0}).to_csv(path, index=False)
    assert main(["replay", str(path)]) == 0
    said = capsys.readouterr().out
    assert "The model skipped 395 bars in which the price had stalled.\nThere were too few other bars" in said


@pytest.mark.parametrize("command", ["replay", "fit"])
def test_a_split_of_a_symbol_that_never_comes_is_reported(command, tape, caplog):
    main([command, str(tape), "--split", "ACNE@2020-12-16=5:4", "--split", "ACME@2020-12-16=5:4"])
    assert [message for message in caplog.messages if "split of" in message] == [
        "The split of ACNE was not applied: no such symbol was read. Did you mean 'ACME'?"
    ]


def test_settings_and_weights_that_match_no_symbol_are_reported(tape, tmp_path, caplog):
    (config := tmp_path / "own.toml").write_text('symbols.acme.model = "ewma"\nsymbols.ACME.seed = 1')
    assert main(["replay", str(tape), "--config", str(config), "--group", "g", "--weight", "ACNE=1"]) == 0
    assert [message.split(" was not")[0] for message in caplog.messages if "no such symbol" in message] == [
        "The weight of ACNE",
        "The table of settings of acme",
    ]


def test_percentages_are_not_taken_for_fractions(tape, tmp_path, capsys):
    (config := tmp_path / "own.toml").write_text("above = [40]")
    assert main(["replay", str(tape), "--config", str(config)]) == 2
    assert "for 40%, write 0.4" in capsys.readouterr().err
    (returns := tmp_path / "returns.csv").write_text("return\n" + "0.7\n-0.6\n" * 100)
    assert [main(["replay", str(returns), "--returns", unit]) for unit in ("decimal", "percent")] == [2, 0]


def test_what_an_earlier_run_left_in_the_folder_is_named_and_kept(tape, tmp_path, caplog):
    (out := tmp_path / "out").mkdir()
    (out / "portfolios.csv").write_text("symbol,value\nACME,1000\n")
    assert main(["risk", str(tape), "--positions", str(out / "portfolios.csv"), "--out", str(out)]) == 0
    assert main(["replay", str(tape), "--format", "parquet", "--out", str(out)]) == 0
    before = {path.name for path in out.iterdir()}
    caplog.clear()
    replay(out, tape)
    assert caplog.messages == [
        f"{out} still holds estimates.parquet, report.html, risk.csv and risk.json from an earlier run."
    ]
    assert {path.name for path in out.iterdir()} == before | {"estimates.csv"}


def test_a_tape_without_times_is_named_as_the_cause_of_dates_in_1970(tape, tmp_path, caplog):
    returns = pd.read_csv(tape, index_col="date").close.pct_change().dropna().rename("return")
    returns.to_csv(tape)
    returns.to_csv(bare := tmp_path / "bare.csv", index=False)
    estimates, _ = replay(tmp_path / "out", tape, bare, "--returns", "decimal")
    assert estimates.groupby("symbol").time.min().to_dict() == {"ACME": "2020-01-02", "bare": "1970-01-02"}
    assert caplog.messages == ["There are no times in bare.csv, so the rows count as weekdays from 1970."]
