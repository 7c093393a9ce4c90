"""The particle filters beside their peers: `python -m benchmarks.speed.particle_speed`."""

import contextlib
import json
import math
import os
import runpy
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np
from llvmlite import binding

import filters
from benchmarks.speed import scalar_twins
from filters.base import DAY

ROOT = Path(__file__).parents[2]
BARS, ROUNDS = 500, 25
SV = {"level": -9.0, "phi": 0.97, "sigma": 0.2}
PEERS = {"particles": "`particles`", "jax": "jitted JAX"}
# The twin, its parameters in order, where its particles start (a mean and a log spread), and its resampling threshold.
TWINS = {
    "ugarch": (
        scalar_twins.ugarch,
        {"mu": 9e-4, "omega": 1e-5, "alpha": 0.3, "beta": 0.75, "eta_spread": 0.7},
        1e-4,
        0.4,
        0.6,
    ),
    "heston": (scalar_twins.heston, {"mu": 0.1, "kappa": 3.0, "theta": 0.1, "xi": 0.5, "rho": -0.2}, 0.1, 0.7, 0.5),
    "three-halves": (
        scalar_twins.three_halves,
        {"mu": 0.1, "kappa": 23.0, "theta": 0.22, "xi": 8.6, "rho": -0.7},
        0.08,
        0.7,
        2 / 3,
    ),
}


def timed(prepare, work):
    """A contestant: a call that gives the seconds that `work(prepare())` took, and its log-likelihood."""

    def contestant():
        prepared = prepare()
        start = time.process_time()
        log_likelihood = work(prepared)
        return time.process_time() - start, log_likelihood

    return contestant


def through_run(model, returns, **parameters):
    return timed(lambda: filters.create(model, **parameters), lambda made: made.run(returns).log_score.sum())


def through_update(returns, particles):
    moves = returns.tolist()

    def work(made):
        for move in moves:
            made.update(move).volatility  # noqa: B018
        return log_likelihood

    log_likelihood = through_run("sv", returns, particles=particles, **SV)()[1]  # the same steps, to the last bit
    return timed(lambda: filters.create("sv", particles=particles, **SV), work)


def race(label, ours, name, theirs):
    """Take turns, so that both meet the same machine, and print the best time of each."""
    rounds = np.array([(ours(), theirs()) for _ in range(ROUNDS)])
    (our_time, their_time), (our_score, their_score) = rounds[:, :, 0].min(axis=0) / BARS * 1e6, rounds[-1, :, 1]
    print(
        f"| {label} | {our_time:.1f} | {name} | {their_time:.1f} | {their_time / our_time:.2f} "
        f"| {our_score:.1f} | {their_score:.1f} |"
    )


def first_log_variances(random, count):
    return random.normal(SV["level"], SV["sigma"] / math.sqrt(1 - SV["phi"] ** 2), count)


def race_sv_twin(returns):
    random = np.random.default_rng(0)
    twin = timed(
        lambda: first_log_variances(random, 1024),
        lambda first: scalar_twins.run(scalar_twins.sv, tuple(SV.values()), returns, first, 0.5, random)[0],
    )
    race("`sv`, 1,024, `run`", through_run("sv", returns, particles=1024, **SV), "scalar numba twin", twin)
    race("`sv`, 1,024, `update`", through_update(returns, 1024), "scalar numba twin", twin)


def race_bare_kernel(returns):
    path = Path(os.environ.get("VOLMON_TEST_DATA", "")).parent / "yardsticks" / "vector_step.py"
    if not path.is_file():
        return ["The bare vector kernel was left out: it is an outside reference, which the repository does not hold."]
    run_vector, random, count = runpy.run_path(str(path))["run_vector"], np.random.default_rng(0), 1024

    def buffers():
        floats = np.array([first_log_variances(random, count), *np.full((3, count), 1 / count)], np.float32)
        return *floats, np.empty(count, np.uint32), random.integers(1, 2**32, (4, count), np.uint32)

    singles = returns.astype(np.float32), np.array(list(SV.values()), np.float32)
    bare = timed(buffers, lambda arrays: run_vector(singles[0], *arrays, *singles[1]))
    race("`sv`, 1,024, `run`", through_run("sv", returns, particles=count, **SV), "reference bare vector kernel", bare)
    return []


def interpreter_with(package):
    """A Python that has `package`, in an environment of its own: the peers need other versions of numpy."""
    folder = ROOT / f".venv-{package}"
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        print(f"Installing {package} into {folder.name}.", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True, stdout=sys.stderr)
        (folder / "installed").touch()
    return python


@contextlib.contextmanager
def peer(package, returns):
    command = [interpreter_with(package), ROOT / "benchmarks" / "speed" / "peers" / "sv_filters.py", package]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def contestant():
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        print(json.dumps({"returns": returns.tolist(), "count": 1000, **SV}), file=process.stdin)
        yield contestant


def race_peer(package, returns):
    try:
        with peer(package, returns) as theirs:
            race("`sv`, 1,000, `update`", through_update(returns, 1000), PEERS[package], theirs)
    except subprocess.CalledProcessError:
        return [f"{PEERS[package]} was left out: it could not be installed."]
    return []


def race_twin(model):
    twin, parameters, mean, spread, threshold = TWINS[model]
    returns, random = filters.create(model, **parameters).simulate(BARS).returns, np.random.default_rng(0)
    theirs = timed(
        lambda: mean * random.lognormal(-(spread**2) / 2, spread, 1000),
        lambda first: scalar_twins.run(twin, (DAY, *parameters.values()), returns, first, threshold, random)[0],
    )
    race(f"`{model}`, 1,000, `run`", through_run(model, returns, **parameters), "scalar numba twin", theirs)


def table():
    print("| Model, particles, call | µs a bar | Peer | µs a bar | Times as fast | Log-likelihood | The peer's |")
    print("|---|--:|---|--:|--:|--:|--:|")
    returns = filters.create("sv", **SV).simulate(BARS).returns
    race_sv_twin(returns)
    notes = race_bare_kernel(returns)
    for package in PEERS:
        notes += race_peer(package, returns)
    for model in TWINS:
        race_twin(model)
    print("", *notes, sep="\n", flush=True)


def main():
    print("## Particle filters\n")
    print(
        f"Each pair takes turns on the same {BARS} simulated returns, and the least CPU time of {ROUNDS} counts. "
        "volmon fills every field of an estimate; a peer gives only the variance and the log-likelihood, which agrees "
        "within sampling error. `particles` and JAX are fed one return at a time, and read after each.\n"
    )
    table()
    if not binding.get_host_cpu_features().get("avx512f"):
        print("This CPU has no AVX-512, so these are the figures without it.")
        return
    print("With AVX-512 switched off for all numba code (`particles` and JAX keep it):\n", flush=True)
    without = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    script = "from benchmarks.speed.particle_speed import table; table()"
    print(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=without, text=True))


if __name__ == "__main__":
    main()
