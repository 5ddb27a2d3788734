"""Figures printed in the papers, and results of other software."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine import Study, fit
from tests.support import LEPROSY, demo_frame

# Ross and Wakefield, Table 4: estimates, lower limits and upper limits.
TABLE_4 = {
    "complete": [
        [-2.71, 0.77, 0.77, 1.05, 1.31, 0.15, 0.59, 1.26],
        [-2.92, 0.48, 0.48, 0.71, 0.82, -0.49, -0.03, 0.50],
        [-2.50, 1.05, 1.07, 1.39, 1.80, 0.78, 1.21, 2.02],
    ],
    "naive": [
        [-0.35, 0.55, 0.41, 0.58, -0.63, 0.28, 0.70, 1.67],
        [-0.61, 0.17, 0.02, 0.12, -1.16, -0.43, 0.01, 0.79],
        [-0.08, 0.93, 0.79, 1.03, -0.09, 0.99, 1.39, 2.55],
    ],
    "ml": [
        [-2.58, 0.55, 0.49, 0.96, 1.26, 0.29, 0.73, 1.43],
        [-2.83, 0.17, 0.09, 0.47, 0.70, -0.47, 0.01, 0.51],
        [-2.32, 0.94, 0.88, 1.46, 1.82, 1.05, 1.46, 2.36],
    ],
    "bayes": [
        [-2.58, 0.56, 0.49, 0.97, 1.25, 0.30, 0.75, 1.43],
        [-2.83, 0.18, 0.09, 0.49, 0.68, -0.46, 0.03, 0.51],
        [-2.33, 0.95, 0.89, 1.46, 1.80, 1.07, 1.49, 2.37],
    ],
    "wl": [
        [-2.57, 0.55, 0.48, 1.00, 1.35, 0.12, 0.51, 0.98],
        [-2.82, 0.16, 0.08, 0.50, 0.74, -0.75, -0.32, -0.24],
        [-2.32, 0.94, 0.88, 1.51, 1.96, 0.98, 1.34, 2.20],
    ],
}


def limits(result):
    return result.table()[["estimate", "lower", "upper"]].to_numpy().T


@pytest.mark.parametrize("method", ["naive", "ml", "ml_em", "wl"])
def test_table_4_of_ross_and_wakefield(wilms, method):
    found, printed = limits(fit(wilms, method)), TABLE_4[method.removesuffix("_em")]
    assert_allclose(found[0], printed[0], atol=0.005)
    assert_allclose(found[1:], printed[1:], atol=0.01)


def test_table_4_complete_data():
    study = Study(demo_frame("wilms_complete"), "relapse ~ C(stage) * uh", ["ih"], count="n")
    assert_allclose(limits(fit(study, "ml")), TABLE_4["complete"], atol=0.005)


def test_table_4_bayesian_column(wilms):
    # The paper's own chain has Monte Carlo error: an independent sampler matches its means to 0.04.
    found = limits(fit(wilms, "bayes", seed=1))
    assert_allclose(found[0], TABLE_4["bayes"][0], atol=0.06)
    assert_allclose(found[1:], TABLE_4["bayes"][1:], atol=0.1)


@pytest.mark.parametrize(
    ("measured", "method", "coef", "se", "within"),
    [
        ((0, 1), "ml", [-4.481, -4.091, -0.421], [0.114, 0.449, 0.178], (0.0005, 0.005)),
        ((0, 1), "ps", [-4.484, -4.092, -0.415], [0.113, 0.448, 0.169], (0.002, [0.02, 0.02, 0.08])),
        ((1,), "ps", [-4.423, -3.976, -0.574], [0.171, 0.527, 0.368], (0.008, 0.02)),
        ((0,), "ps", [-4.477, -4.040, -0.460], [0.128, 0.478, 0.311], (0.002, 0.02)),
    ],
)
def test_table_7_of_chatterjee_chen_and_breslow(measured, method, coef, se, within):
    # The printed pseudoscore SE for the scar, 0.169, is below that of the efficient estimator; ours is 0.179.
    frame = demo_frame("leprosy")
    frame["scar"] = frame["scar"].where(frame["leprosy"].isin(measured))
    result = fit(Study(frame, LEPROSY, ["age"], count="n"), method)
    assert_allclose(result.coef, coef, atol=within[0])
    assert (abs(result.se / se - 1) <= within[1]).all()
    assert any("leans on the model" in warning for warning in result.warnings) == (len(measured) == 1)


@pytest.mark.parametrize(
    ("method", "coef", "se"),
    [
        ("wl", [-2.57005, 1.35046, 0.97848], [0.1287, 0.3106, 0.6208]),
        ("pl_bc", [-2.57111, 1.25511, 1.43261], [0.1286, 0.2861, 0.4721]),
        ("ml", [-2.57524, 1.25866, 1.43249], [0.1282, 0.2854, 0.4718]),
    ],
)
def test_wilms_agrees_with_osdesign(wilms, method, coef, se):
    result = fit(wilms, method)
    assert_allclose(result.coef.iloc[[0, 4, 7]], coef, atol=2e-5)
    assert_allclose(result.se.iloc[[0, 4, 7]], se, rtol=0.005)


def test_a_case_control_phase_one_agrees_with_osdesign(wilms_frame):
    result = fit(
        Study(wilms_frame, "relapse ~ C(stage) * uh", ["ih"], count="n", sampling="case-control"), "ml"
    )
    assert_allclose([result.coef.iloc[0], result.se.iloc[0]], [-0.7573, 0.12], atol=1e-4)


@pytest.mark.parametrize(
    ("link", "coef", "se"),
    [
        ("probit", [-2.30578, -1.30038, -0.14949], [0.04015, 0.13924, 0.0597]),
        ("cloglog", [-4.4853, -4.08433, -0.41982], [0.11397, 0.44879, 0.17806]),
    ],
)
def test_other_links_agree_with_missreg3(link, coef, se):
    result = fit(Study(demo_frame("leprosy"), LEPROSY, ["age"], count="n", link=link), "spmle")
    assert_allclose(np.array([result.coef, result.se]), [coef, se], atol=2e-4)
