import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filters.factor import FactorFilter, FactorModel
from streamer.cli.app import main

MODEL = Path(__file__).parent / "fixtures" / "model-v1.json"


@pytest.fixture(autouse=True)
def tape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert volmon("simulate --model amsv --param assets=5 --param factors=1 --bars 600 --out s.csv") == 0


def volmon(line):
    return main(line.split())


def test_replay_runs_the_model_that_fit_saved(capsys):
    assert volmon("fit s.csv --model amsv --param sweeps=200 --out m.json --json") == 0
    gamma = json.loads(capsys.readouterr().out)["parameters"]["gamma[factor 1]"]
    assert gamma["mean"] == pytest.approx(0.2, abs=0.1)
    assert gamma["effective_size"] > 5
    assert (
        volmon("replay s.csv --model ewma --group g --group-model m.json --weight S1=1 --weight S2=-50% --out o") == 0
    )
    live = FactorFilter(FactorModel(**json.loads(Path("m.json").read_text())["parameters"]))
    forecast = [live.update(row) for row in np.diff(np.log(pd.read_csv("s.csv", index_col=0)), axis=0)][-1].forecast
    groups, members = pd.read_csv("o/groups.csv"), pd.read_csv("o/group_members.csv")
    assert len(groups) == 600
    assert groups.average_correlation.iloc[-1] == pytest.approx(forecast.average_correlation(), rel=0.01)
    assert np.sign(members.exposure_1[-5:]).tolist() == np.sign(forecast.loadings[:, 0]).tolist()


def test_a_configuration_names_a_model_of_version_1_beside_it():
    Path("etc").mkdir()
    shutil.copy(MODEL, "etc/m.json")
    Path("etc/c.toml").write_text('model = "ewma"\n[groups."=g"]\nmodel = "m.json"\n')
    assert volmon("replay s.csv --config etc/c.toml --out o") == 0
    first = pd.read_csv("o/groups.csv").iloc[0]
    assert first.group == "'=g"
    assert first.value_at_risk > 0


def test_a_model_of_daily_bars_is_not_used_on_minutes(caplog):
    volmon("simulate --model msv --param assets=5 --bars 100 --bar 1m --out minutes.csv")
    assert volmon(f"replay minutes.csv --model ewma --group g --group-model {MODEL} --out o") == 0
    assert "bars of another length" in caplog.text
    assert pd.read_csv("o/groups.csv").portfolio_volatility.iloc[-1] < 1.5


def test_a_model_of_other_symbols_is_not_used(caplog):
    Path("other.csv").write_text(Path("s.csv").read_text().replace("S", "T"))
    assert volmon(f"replay other.csv --model ewma --group g --group-model {MODEL} --out o") == 0
    assert "other symbols" in caplog.text
    assert pd.read_csv("o/groups.csv").value_at_risk.iloc[-1] > 0


def test_compare_picks_the_model_that_made_the_tape(capsys):
    assert volmon("compare s.csv --model msv --model amsv --param sweeps=300 --particles 50 --json") == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["models"]) == ["amsv", "msv"]
    assert found["models"]["msv"]["log_bayes_factor"] < -3 * found["models"]["msv"]["log_bayes_factor_error"] < 0
    assert list(found["asymmetry"]) == ["S1", "S2", "S3", "S4", "S5"]


def test_compare_of_one_symbol_is_the_asymmetry_test(capsys):
    assert volmon("compare s.csv --symbol S1") == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == "S1"


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("fit s.csv --model msv --symbol S1", "needs 3 symbols"),
        ("fit s.csv --model msv --param factors=3", "at least 7 assets"),
        ("fit s.csv --model msv --param factor=1", "did you mean 'factors'"),
        ("compare s.csv --model garch", "choose from msv"),
        ("simulate --model msv --param phi=0.9", "only assets and factors"),
        ("replay s.csv --weight S1=1", "need a group"),
        ("replay s.csv --group g --weight S1=lots", "--weight takes"),
        ("replay s.csv --group g --group-model s.csv", "not a factor model"),
        ("replay s.csv --group g --group-model none.json", "cannot read"),
    ],
)
def test_bad_usage_gets_one_sentence(line, reason, capsys):
    assert volmon(line) == 2
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 2},
        {"symbols": ["A"] * 5},
        {"parameters": {}},
        {"parameters": {"loadings": [[1.0], 2.0]}},
        {"step": 0},
    ],
)
def test_a_damaged_model_is_refused(damage, capsys):
    Path("m.json").write_text(json.dumps(json.loads(MODEL.read_text()) | damage))
    assert volmon("replay s.csv --group g --group-model m.json") == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
