"""Expected standard errors against simulated SDs, and the coverage of 95% intervals.

Each bound is four Monte Carlo standard errors, plus 3% (or one point) for the finite sample.
"""

import numpy as np
import pytest

from engine import Scenario, Study, simulate
from engine.estimators.registry import ESTIMATORS
from tests.support import demo_frame

TRIAL = {
    "variables": {"x": {"kind": "binary"}, "z": {"kind": "normal"}, "s": {"kind": "surrogate", "of": "z"}},
    "model": "y ~ x * z",
    "points": 12,
}
EFFECTS = {"x": 0.2, "z": 0.4, "x:z": 0.3}
BINARY = {**TRIAL, "size": 20_000, "risk": 0.05, "coefficients": EFFECTS}
NORMAL = {**TRIAL, "size": 1_500, "family": "gaussian", "cuts": ["15%", "85%"], "coefficients": EFFECTS}
GENERAL = ["wl", "mele", "ps", "spmle", "mele_indep", "spmle_indep"]
KNOWN = ["wl:known", "mele:known", "ps:known", "mele_indep:known"]
THREE_ARMS = {
    **BINARY,
    "variables": {**TRIAL["variables"], "x": {"kind": "categorical", "probabilities": [0.4, 0.3, 0.3]}},
    "coefficients": {**EFFECTS, "x:z": 0.0},
    "risk": 0.01,
    "size": 100_000,
}
SETTINGS = {
    "logit": (BINARY, {"size": 1_200}, [*GENERAL, "pl_bc", "pl_schill", "ml", "ml_em"], 2_000),
    "probit": ({**BINARY, "link": "probit", "risk": 0.2}, {"size": 1_600}, GENERAL, 1_000),
    "cloglog": ({**BINARY, "link": "cloglog"}, {"size": 1_200}, GENERAL, 1_000),
    "known": (BINARY, {"probabilities": [0.04, 0.7]}, KNOWN, 1_000),
    "normal": (NORMAL, {"probabilities": [0.7, 0.2, 0.7]}, [*GENERAL, "ml_grouped", "ps:known"], 400),
    "three arms": (
        THREE_ARMS,
        {"probabilities": [0.01, 0.8]},
        ["mele_indep", "spmle_indep", "case_only"],
        1_000,
    ),
    "cases only": ({**BINARY, "size": 50_000}, {"probabilities": [0, 0.8]}, ["ps"], 500),
    # With an unbounded marker, the asymptotic variance here would come from patterns too rare ever to be
    # sampled.
    "one tail": (
        {**NORMAL, "variables": {**TRIAL["variables"], "z": {"kind": "binary"}}},
        {"probabilities": [0, 0, 1]},
        ["ps"],
        200,
    ),
}


def assert_calibrated(table):
    assert (table["failed"] <= 0.01 * table["replicates"]).all()
    for name in ("expected_sd", "mean_se"):
        assert (np.abs(table[name] - table["sd"]) < 4 * table["sd_mcse"] + 0.03 * table["sd"]).all(), table
    assert (np.abs(table["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / table["replicates"]) + 0.01).all(), (
        table
    )


def test_every_frequentist_estimator_of_counts_is_among_the_settings():
    covered = {name for _, _, methods, _ in SETTINGS.values() for name in methods}
    counted = {name for name, method in ESTIMATORS.items() if method.fit and not method.has_posterior}
    assert counted - covered == {"naive"}


@pytest.mark.parametrize(("name", "se"), [*((name, "model") for name in SETTINGS), ("logit", "robust")])
def test_variances_are_right(name, se):
    population, design, methods, replicates = SETTINGS[name]
    formula = "y ~ C(x) * z" if name == "three arms" else None
    scenario = Scenario(
        population=population,
        formula=formula,
        strata=["x", "s"],
        randomized="x",
        designs=[design],
        methods=methods,
        se=se,
    )
    assert_calibrated(simulate(scenario, replicates=replicates, workers=1).table())


@pytest.mark.parametrize("sampling", ["cohort", "case-control"])
def test_variances_are_right_on_wilms_resamples(sampling):
    study = Study(
        demo_frame("wilms_complete"), "relapse ~ C(stage) + uh", ["ih"], count="n", sampling=sampling
    )
    table = simulate(study, allocation=[600, 255, 415, 156], replicates=3_000, seed=1, workers=1).table()
    assert_calibrated(table[table["method"] != "naive"])


def test_the_naive_method_has_its_expected_spread_and_its_expected_bias(wilms_complete):
    table = simulate(
        wilms_complete, size=800, methods=["naive"], bernoulli=True, replicates=3_000, seed=1, workers=1
    ).table()
    assert (np.abs(table["expected_sd"] - table["sd"]) < 4 * table["sd_mcse"] + 0.03 * table["sd"]).all()
    assert (np.abs(table["expected_bias"] - table["bias"]) < 0.15 * table["sd"]).all()
    assert table.set_index("term")["coverage"]["uh"] < 0.01
