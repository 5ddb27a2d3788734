"""The samplers."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import engine
from engine.bayes.diagnostics import arviz, bulk_ess
from tests.benchmarks.measure import peer, row, seconds

JAGS_CHAINS, JAGS_DRAWS = 2, 20_000
SEEDS = 100


def rows(options):
    arviz()
    wilms = engine.demo("wilms").study()
    runs, times = [], []
    for seed in range(SEEDS):
        times.append(seconds(lambda seed=seed: runs.append(engine.fit(wilms, "bayes", seed=seed))))
    means, variances = np.array([run.coef for run in runs]), np.array([run.se**2 for run in runs])
    ours = (variances.mean(axis=0) / means.var(axis=0, ddof=1)).min() / np.median(times)
    theirs, mean = jags(wilms)
    yield row(f"Wilms: smallest ESS of a coefficient, from the scatter over {SEEDS} seeds", ours, "a second")
    yield row("… JAGS, with normal priors on the coefficients and the cells' log counts", theirs, "a second")
    yield row("… speed-up", theirs and ours / theirs, "×", least=100)
    gap = theirs and np.abs(means.mean(axis=0) - mean).max()
    yield row("… largest difference between the two programs' posterior means", gap, "")

    for chains in (8, 1):
        settings = engine.BayesSettings(
            sampler="metropolis", chains=chains, warmup=100_000 // chains, draws=500_000 // chains
        )
        taken = seconds(lambda settings=settings: engine.fit(wilms, "bayes", bayes=settings, seed=1).table())
        where = f"shared among {chains} chains (the default)" if chains > 1 else "in one chain"
        yield row(f"600,000 random-walk iterations {where}", taken, "s", most=30)

    study, fits = five_way_table(), []
    taken = seconds(lambda: fits.append(engine.fit(study, "bayes", seed=1)))
    yield row("A 2 × 2 × 2 × 3 × 7 table", taken, "s", most=10)
    yield row("… largest R-hat less 1", fits[0].posterior.table()["rhat"].max() - 1, "", most=0.01)

    scenario = engine.Scenario.ready()["ross-wakefield"]
    small = scenario.changed(designs=scenario.designs[:1])
    taken = seconds(lambda: engine.simulate(small, replicates=500))
    yield row("500 replicates of Ross and Wakefield's small design, both priors", taken, "s", most=60)


def jags(study):
    """JAGS's smallest bulk ESS a second, and its posterior means."""
    counts = study.counts
    tables = {
        "design": study.layout.design,
        "measured": counts.measured[0].reshape(4, -1),
        "everyone": counts.phase_one.ravel(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, values in tables.items():
            np.savetxt(Path(folder, name), values)
        if (taken := peer("rjags", folder, JAGS_CHAINS, JAGS_DRAWS)) is None:
            return None, None
        draws = np.loadtxt(Path(folder, "draws")).T[: len(study.terms)].reshape(-1, JAGS_CHAINS, JAGS_DRAWS)
    return bulk_ess(draws).min() / taken[0], draws.mean(axis=(1, 2))


def five_way_table():
    """A simulated cohort of 20,000: outcome × two binary strata × phase-two variables of 3 and 7 levels."""
    generator = np.random.default_rng(1)
    kinds = pd.DataFrame(itertools.product(*map(range, (2, 2, 3, 7))), columns=list("abcd"))
    weight = np.exp(0.3 * kinds["a"] * kinds["c"] - 0.1 * kinds["d"] + 0.1 * kinds["b"] * kinds["d"])
    frame = kinds.sample(20_000, replace=True, weights=weight, random_state=1, ignore_index=True)
    frame["y"] = generator.binomial(1, expit(-3 + frame.to_numpy() @ [0.3, 0.2, 0.4, 0.1]))
    frame[["c", "d"]] = frame.groupby(["y", "a", "b"]).sample(250, random_state=1)[["c", "d"]]
    return engine.Study(frame, "y ~ a + b + C(c) + C(d)", ["a", "b"])
