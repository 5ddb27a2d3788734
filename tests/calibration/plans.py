"""Plans whose promises are checked by simulation."""

import numpy as np
import pandas as pd
from scipy.special import expit

import engine
from engine import Assumptions, Study
from tests.calibration.studies import by_cell, coded, covariates, followed
from tests.support import case_cohort

TIMES = {"outcome": "survival", "size": 4000, "risk": 0.05}
POWERS = {
    "case-cohort": ({"effect": 1.7, "prevalence": 0.3}, {"design": "case-cohort"}),
    "case-cohort, continuous, dropout": (
        {"exposure": "continuous", "effect": 1.3, "dropout": 0.4},
        {"design": "case-cohort"},
    ),
    "stratified, protective": (
        {"effect": 0.6, "prevalence": 0.4, "surrogate": {}},
        {"design": "stratified-case-cohort"},
    ),
    "nested": ({"effect": 1.7, "prevalence": 0.3}, {"design": "nested"}),
    "nested, matched, common": (
        {"size": 1500, "risk": 0.2, "effect": 1.6, "confounder": {}},
        {"design": "nested", "matched_on": ["confounder"]},
    ),
    "nested, weighted": (
        {"exposure": "continuous", "effect": 1.28, "dropout": 0.3},
        {"design": "nested", "method": "wl"},
    ),
}


def power(name, replicates, workers=1):
    """The planned and the simulated power."""
    assumed, asked = POWERS[name]
    plan = engine.plan(Assumptions(**TIMES | assumed), power=0.8, **asked)
    return plan.power, simulated(plan, replicates, workers)["power"]


def simulated(plan, replicates, workers=1, **choices):
    table = engine.simulate(plan, replicates=replicates, seed=1, workers=workers, **choices).table()
    return table.set_index("term").loc[plan.term]


def _continuous(generator, size=3000):
    frame = covariates(generator, size)
    return frame.assign(high=1 * (frame.cheap > 0))


def _logistic(generator):
    frame = _continuous(generator)
    frame["y"] = 1 * (generator.random(len(frame)) < expit(-2.2 + 0.5 * frame.x + 0.5 * frame.z))
    return Study(frame, "y ~ x + z", "high", expensive="x", auxiliary="cheap")


def _linear(generator):
    frame = _continuous(generator)
    frame["y"] = 0.3 * frame.x + frame.z + generator.standard_normal(len(frame))
    return Study(
        frame, "y ~ x + z", "high", expensive="x", auxiliary="cheap", family="gaussian", cuts=["20%", "80%"]
    )


def _poisson(generator):
    frame = _continuous(generator).assign(years=generator.uniform(0.5, 5, 3000))
    frame["y"] = generator.poisson(frame.years * np.exp(-2.5 + 0.3 * frame.x + 0.3 * frame.z))
    formula = "y ~ x + z + offset(log(years))"
    return Study(frame, formula, "high", expensive="x", auxiliary="cheap", family="poisson")


def _records(generator):
    frame = pd.DataFrame({"x": generator.standard_normal(3000), "z": generator.integers(2, size=3000)})
    truth = generator.random(3000) < expit(-1.5 + 0.5 * frame.x + 0.3 * frame.z)
    frame = frame.assign(y=1 * truth, code=coded(generator, truth, frame.z, True))
    return Study(frame, "y ~ x + z", "code", proxy={"y": "code"})


def _cox(generator):
    return Study(followed(generator, 3000), "Surv(time, y) ~ z + x", "cheap", expensive="x")


def _rare_exposure(generator):
    return Study(case_cohort(3000, complete=True), "y ~ C(stage) + age + x", "cheap", expensive="x")


COHORTS = {
    "logistic": (_logistic, "raking"),
    "linear": (_linear, "wl"),
    "Poisson": (_poisson, "raking"),
    "records": (_records, "wl"),
    "Cox": (_cox, "raking"),
    "rare exposure": (_rare_exposure, "wl"),
}


def cells(name):
    """The plans for 450 with built cells, and over outcome by surrogate."""
    make, method = COHORTS[name]
    study = make(np.random.default_rng(list(COHORTS).index(name)))
    return [engine.plan(study, size=450, method=method, target="x", cells=most) for most in (10, None)]


def useless_proxy(seed):
    """The errors of weighting and of raking, when the proxy is noise."""
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": generator.standard_normal(3000), "code": generator.binomial(1, 0.2, 3000)})
    truth = 1.0 * (generator.random(3000) < expit(-1.5 + 0.5 * frame.x))
    frame["y"] = truth.where(by_cell(generator, frame.code.to_numpy(), [350, 150]))
    fits = engine.compare(Study(frame, "y ~ x", "code", proxy={"y": "code"}), ["wl", "raking"])
    return [fit.coef["x"] - 0.5 for fit in fits]


def balanced_wilms(se, replicates):
    """Weighting's coverage for histology, with 100 from each cell."""
    work = engine.demo("wilms")
    study = Study(work.complete.frame, "relapse ~ C(stage) + uh", "ih", count="n")
    table = engine.simulate(
        study, size=400, methods="wl", se=se, replicates=replicates, seed=1, workers=1
    ).table()
    return table.set_index("term")["coverage"]["uh"]
