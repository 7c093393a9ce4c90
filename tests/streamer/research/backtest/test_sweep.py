import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import distributed
import pytest

from streamer.cli.app import main
from streamer.research.backtest.sweep import workers
from tests.servers import free_port, listening, wait_for
from tests.streamer.research.backtest.tapes import backtest, day, shape, stormy, write_tape

GRID = [
    *("--model", "auto", "--model", "ewma:decay=0.9"),
    *("--detector", "default", "--detector", "kl+fisher"),
    *("--alert-rate", "1/year", "--alert-rate", "1/month"),
    *("--test-from", day(1000)),
]
PRICES = {"A": stormy(1700, 1, every=110), "B": stormy(1600, 2, every=130)}


def sweep(out, *words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["sweep", *map(str, words), "--out", str(out)]) == 0
    return {"toml": printed.getvalue()} | {name: (out / name).read_text() for name in ("sweep.json", "scores.json")}


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    return write_tape(tmp_path_factory.mktemp("sweep") / "tape.csv", PRICES)


@pytest.fixture(scope="module")
def local(tape):
    return sweep(tape.parent / "out", tape, *GRID, "--processes", 1)


def test_the_printed_winner_is_a_configuration_that_scores_as_reported(tape, local, tmp_path):
    (tmp_path / "best.toml").write_text(local["toml"])
    found = json.loads(local["sweep.json"])
    again = backtest(tmp_path, tape, "--config", tmp_path / "best.toml", "--warm-up", 999)
    winner = found["candidates"][0]
    assert winner["earlier"]["f1"]["value"] == max(each["earlier"]["f1"]["value"] for each in found["candidates"])
    assert again["alerts"]["volmon"] == winner["later"] == json.loads(local["scores.json"])["alerts"]["volmon"]


def test_a_loser_scores_as_its_own_replay_does(tape, local, tmp_path):
    flags = ("--detector", "kl", "--detector", "fisher", "--alert-rate", "1/month", "--warm-up", 999)
    candidates = json.loads(local["sweep.json"])["candidates"]
    [tried] = [each for each in candidates if (each["detectors"], each["alert_rate"]) == ("kl+fisher", "1/month")]
    assert tried["later"] == backtest(tmp_path, tape, *flags)["alerts"]["volmon"]


def test_the_later_period_has_no_say_in_the_choice(local, tmp_path):
    other = {name: [*own[:1000], *stormy(700, 9)[: len(own) - 1000] * own[999] / 100] for name, own in PRICES.items()}
    changed = sweep(tmp_path, write_tape(tmp_path / "tape.csv", other), *GRID, "--processes", 1)
    ours, theirs = (json.loads(each["sweep.json"])["candidates"] for each in (local, changed))
    assert [each["earlier"] for each in ours] == [each["earlier"] for each in theirs]
    assert [each["later"] for each in ours] != [each["later"] for each in theirs]


def test_an_impossible_pair_is_left_out_with_the_reason(local):
    found = json.loads(local["sweep.json"])
    assert len(found["candidates"]) == 6
    assert "needs a distribution for the variance" in found["left_out"]["ewma decay=0.9 with kl+fisher"]


def test_sweep_keeps_every_key_of_version_1(local):
    kept, found = json.loads((Path(__file__).parent / "sweep-v1.json").read_text()), json.loads(local["sweep.json"])
    assert kept["version"] == found["version"] == 1
    assert shape(kept) <= shape(found)


def test_each_model_filters_once_and_what_is_not_swept_is_kept(tape, tmp_path, monkeypatch):
    jobs, run_job = [], workers.run_job
    monkeypatch.setattr(workers, "run_job", lambda job, events: jobs.append(job) or run_job(job, events))
    (tmp_path / "base.toml").write_text('seed = 3\n[symbols.A]\nmodel = "sv"\ntimezone = "Asia/Tokyo"\n')
    found = sweep(tmp_path, tape, *GRID, "--processes", 1, "--config", tmp_path / "base.toml")
    assert len(jobs) == len(PRICES) * 3  # two models, and the winner
    winner = tomllib.loads(found["toml"])
    assert (winner["seed"], winner["symbols"]) == (3, {"A": {"timezone": "Asia/Tokyo"}})


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--model", "garsh"], "did you mean 'garch'"),
        (["--detector", "kll"], "did you mean 'kl'"),
        (["--model", "ewma", "--detector", "regime"], "no model can feed"),
        (["--test-from", "soon"], "takes a date"),
        (["--model", "rolling", "--test-from", "2050-01-01"], "no bars are left to score from 2050-01-01"),
        (["--scheduler", "nonsense://127.0.0.1:1"], "no Dask scheduler"),
    ],
)
def test_refusals(tape, capsys, words, cause):
    assert main(["sweep", str(tape), "--processes", "1", *words]) == 2
    said = capsys.readouterr()
    assert cause in said.err
    assert not said.out


def test_local_processes_give_the_same(tape, local, tmp_path):
    assert sweep(tmp_path, tape, *GRID, "--processes", 2) == local


@contextlib.contextmanager
def cluster(folder):
    """A scheduler and two workers, each a process of its own, on loopback and with no dashboard."""
    port, started = free_port(), []
    address = f"tcp://127.0.0.1:{port}"

    def start(*words):
        local_only = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *words, *local_only]
        started.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", str(port))
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder))
        wait_for(lambda: listening(port))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
            yield client, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_same_even_when_a_worker_is_killed(tape, local, tmp_path, monkeypatch):
    marker = str(tmp_path / "killed")

    class KillOneWorker(distributed.WorkerPlugin):
        """The first to finish a job dies, with that result and the prices that it holds."""

        def transition(self, key, start, finish, **_):
            if key.startswith("run_job") and finish == "memory":
                with contextlib.suppress(FileExistsError):
                    Path(marker).touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.chdir(tape.parent)  # the workers are elsewhere, and cannot find the tape by this name
    with cluster(tmp_path) as (client, processes):
        words = (tape.name, *GRID, "--scheduler", client.scheduler.address)
        assert sweep(tmp_path / "whole", *words) == local
        client.register_plugin(KillOneWorker())
        assert sweep(tmp_path / "hurt", *words) == local
        assert {process.poll() for process in processes} == {None, -signal.SIGKILL}
