"""The papers' experiments, rerun: `python -m benchmarks.papers`. docs/papers.md discusses the results."""

import numpy as np
from scipy.special import softmax
from scipy.stats import qmc

import filters
from benchmarks import trend_break
from filters.kernels.resampling import RESAMPLERS
from filters.particle.garch_sets import GARCH_SETS, simulate_garch_set
from filters.particle.heston_kernels import PROPOSALS

HESTON = {"step": 0.01, "mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.5, "rho": -0.2}
HESTON_RANGES = {"mu": (0.05, 0.5), "kappa": (1, 9), "theta": (0.01, 2.01), "xi": (0.01, 0.91), "rho": (-0.5, 0)}
PAPERS_START = {"v0": 0.27}
THREE_HALVES = {"step": 0.00025, "mu": 0.1, "kappa": 3, "theta": 0.1, "xi": 0.4, "rho": -0.2, "v0": 0.25}
THREE_HALVES_RANGES = {
    "good": {"mu": (0.05, 0.15), "kappa": (1, 5), "theta": (0.05, 0.15), "xi": (0.1, 0.7), "rho": (-0.5, 0.1)},
    "bad": {"mu": (0.6, 0.9), "kappa": (10, 15), "theta": (0.45, 0.8), "xi": (1, 3), "rho": (0.1, 0.8)},
    "wide": {"mu": (0.01, 2), "kappa": (0.1, 10), "theta": (0.01, 0.5), "xi": (0.02, 2), "rho": (-0.8, 0.6)},
}


def section(title, method, header, rows):
    print(f"## {title}\n\n{method}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def markets_of(model, setting, bars, count):
    simulator = filters.create(model, **setting)
    return [simulator.simulate(bars, seed) for seed in range(count)]


def filtered(model, markets, setting):
    return [filters.create(model, seed=seed, **setting).run(market.returns) for seed, market in enumerate(markets)]


def mean_rmse(variances, markets):
    errors = [variance - market.variance for variance, market in zip(variances, markets, strict=True)]
    return f"{np.sqrt(np.mean(np.square(errors), axis=1)).mean():.4f}"


def rmse(model, markets, setting):
    return mean_rmse([each.variance for each in filtered(model, markets, setting)], markets)


def heston():
    markets = markets_of("heston", HESTON, 500, 200)
    known = HESTON | {"particles": 500, "resample_below": 1 / 3}
    method = "Mean RMSE of the variance on 200 markets of 500 steps."
    rows = (
        [proposal, *(rmse("heston", markets, known | {"proposal": proposal, "particles": n}) for n in (30, 100, 500))]
        for proposal in PROPOSALS
    )
    section("Heston: proposals", method, ["Proposal", "30 particles", "100", "500"], rows)

    def resampling(resampler, below):
        runs = filtered("heston", markets, known | {"resampler": resampler, "resample_below": below})
        times = np.mean([(run.sample_size < below * 500).sum() for run in runs])
        return [resampler, f"{below:.2f}", mean_rmse([run.variance for run in runs], markets), f"{times:.0f}"]

    trials = [*((name, 1 / 3) for name in RESAMPLERS), *(("systematic", below) for below in (1 / 6, 1 / 2, 2 / 3))]
    header = ["Resampler", "Threshold", "RMSE", "Resamplings"]
    section("Heston: resamplers and thresholds", method, header, (resampling(*trial) for trial in trials))


def heston_posterior(returns, seed, sets=128):
    """The posterior mean of the variance under the paper's uniform priors, with no parameter ever moved or resampled.

    Each set of parameters has a filter of its own, and counts by its likelihood so far. theta is spread evenly in its
    logarithm, so that enough sets lie near the truth, and weighted back to the uniform.
    """
    shares = dict(zip(HESTON_RANGES, qmc.Sobol(len(HESTON_RANGES), seed=0).random(sets).T, strict=True))
    values = {name: low + shares[name] * (high - low) for name, (low, high) in HESTON_RANGES.items()}
    low, high = HESTON_RANGES["theta"]
    values["theta"] = low * (high / low) ** shares["theta"]
    settings = [HESTON | PAPERS_START | {name: float(values[name][at]) for name in values} for at in range(sets)]
    runs = [
        filters.create("heston", particles=128, seed=seed * sets + at, **setting).run(returns)
        for at, setting in enumerate(settings)
    ]
    evidence = np.log(values["theta"])[:, None] + np.cumsum([run.log_score for run in runs], axis=1)
    return (softmax(evidence, axis=0) * [run.variance for run in runs]).sum(axis=0)


def heston_unknown():
    markets = markets_of("heston", HESTON, 500, 200)
    known = HESTON | {"particles": 500, "resample_below": 1 / 3}
    papers = known | HESTON_RANGES | PAPERS_START

    def row(label, variances):
        squares = np.square([variance - market.variance for variance, market in zip(variances, markets, strict=True)])
        return [label, *(f"{np.sqrt(part.mean(axis=1)).mean():.4f}" for part in (squares, *np.hsplit(squares, [50])))]

    trials = {
        "the paper's ranges and start": papers,
        "the same, 10,000 particles": papers | {"particles": 10_000},
        "the same, but theta known": papers | {"theta": HESTON["theta"]},
        "the paper's ranges, and the true start": papers | {"v0": HESTON["theta"]},
        "no hint": known | dict.fromkeys(HESTON_RANGES),
    }
    rows = [row(name, [run.variance for run in filtered("heston", markets, trial)]) for name, trial in trials.items()]
    posteriors = [heston_posterior(market.returns, seed) for seed, market in enumerate(markets)]
    rows.append(row("the posterior under the paper's ranges and start", posteriors))
    rows.append(row("no filter: always theta", [HESTON["theta"]] * len(markets)))
    method = "Mean RMSE of the variance on 200 markets of 500 steps."
    section("Heston: unknown parameters", method, ["Learned from", "RMSE", "Steps 1-50", "Steps 51-500"], rows)


def heston_sensitivity():
    truth, factors = HESTON | {"rho": -0.1, "particles": 500, "resample_below": 1 / 3}, (1, 2, 3, 5, 10)
    markets = markets_of("heston", truth, 500, 50)
    rows = (
        [name, *(rmse("heston", markets, truth | {name: max(truth[name] * times, -0.99)}) for times in factors)]
        for name in HESTON_RANGES
    )
    method = "Mean RMSE on 50 markets, when the filter is told a multiple of one parameter."
    section("Heston: wrong parameters", method, ["Parameter", *(f"times {times}" for times in factors)], rows)


def three_halves():
    markets, step = markets_of("three-halves", THREE_HALVES, 20_000, 20), THREE_HALVES["step"]
    trials = {"known": {}, "known, but not the first variance": {"v0": None}}
    trials |= {f"from the {name} ranges": ranges for name, ranges in THREE_HALVES_RANGES.items()}
    rows = [[name, rmse("three-halves", markets, THREE_HALVES | change)] for name, change in trials.items()]
    blind = filters.create("three-halves", particles=50, **THREE_HALVES).forecast(20_000) / step
    rows.append(["no filter: the first forecast", mean_rmse([blind] * len(markets), markets)])
    method = "Mean RMSE of the variance on 20 markets of 20,000 steps, with 1,000 particles."
    section("3/2: prior ranges", method, ["Parameters", "RMSE"], rows)

    names = ("kappa", "xi", "rho")

    def fitted(paths):
        fits = [
            filters.fit("three-halves", market.returns, variance=path, step=step, mu=0.1, theta=0.1).parameters
            for market, path in zip(markets, paths, strict=True)
        ]
        return [f"{np.mean(values):.2f} ± {np.std(values):.2f}" for values in ([fit[n] for fit in fits] for n in names)]

    runs = filtered("three-halves", markets, THREE_HALVES | THREE_HALVES_RANGES["good"])
    rows = [
        ["true", *fitted([market.variance for market in markets])],
        ["filtered", *fitted([run.variance for run in runs])],
    ]
    method = "Mean and standard deviation over the same markets, with mu and theta known. The truth is 3, 0.4 and -0.2."
    section("3/2: maximum likelihood from a variance path", method, ["Path", *names], rows)


def ugarch():
    markets = {name: [simulate_garch_set(name, seed=seed) for seed in range(60)] for name in GARCH_SETS}
    paper = {"particles": 100, "resampler": "residual"}
    trials = {
        "`ugarch`": ("ugarch", {}),
        "`ugarch`, 100 particles, residual": ("ugarch", paper),
        "`ugarch-rs`, the same": ("ugarch-rs", paper),
        **{f"`ugarch`, the same, threshold {x}": ("ugarch", paper | {"resample_below": x}) for x in (0.5, 0.7)},
        **{f"`ugarch`, the same, eta_spread {x}": ("ugarch", paper | {"eta_spread": x}) for x in (0.5, 1.0)},
    }

    def error(model, setting, paths):
        runs = filtered(model, paths, setting)
        ratios = np.array([run.variance / path.variance for run, path in zip(runs, paths, strict=True)])
        return f"{np.abs(ratios[:, 150:] - 1).mean():.1%}"

    rows = ([label, *(error(*trial, paths) for paths in markets.values())] for label, trial in trials.items())
    method = "Mean relative error of the variance over bars 151 to 500, on 60 fresh paths of each set."
    section("uGARCH on GARCH0-5", method, ["Filter", *map(str.upper, GARCH_SETS)], rows)


def main():
    for experiment in (heston, heston_sensitivity, heston_unknown, three_halves, ugarch, trend_break.main):
        experiment()


if __name__ == "__main__":
    main()
