"""Formulas mean what they mean in R."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from engine import InputError, Study, fit, plan, simulate
from engine.study.formula import bind, parse_formula
from tests.support import small

VALUES = pd.DataFrame({"a": [0.5, 2, 3, 0, 1, 4], "b.1": [1, 0, 2, 2, 0.25, 3], ".c": [0, 1, 0, 1, 1, 2]})
# R's table of operators (?Syntax), from the loosest to the tightest.
LEVELS = [["|"], ["&"], ["!"], ["<", ">=", "==", "!="], ["+", "-"], ["*", "/"], ["%%"], ["neg"], ["^"]]
RANK = {sign: rank for rank, signs in enumerate(LEVELS) for sign in signs}
MEANING = {
    "|": lambda x, y: float(x != 0 or y != 0),
    "&": lambda x, y: float(x != 0 and y != 0),
    "!": lambda x: float(x == 0),
    "<": lambda x, y: float(x < y),
    ">=": lambda x, y: float(x >= y),
    "==": lambda x, y: float(x == y),
    "!=": lambda x, y: float(x != y),
    "+": lambda x, y: x + y,
    "-": lambda x, y: x - y,
    "*": lambda x, y: x * y,
    "/": lambda x, y: x / y,
    "%%": lambda x, y: x % y,
    "neg": lambda x: -x,
    "^": math.pow,
}
TREES = st.recursive(
    st.sampled_from([*VALUES, *VALUES, "1", "2", "0.5"]),
    lambda inner: (
        st.tuples(st.sampled_from(["!", "neg"]), inner)
        | st.tuples(st.sampled_from([sign for sign in RANK if sign not in ("!", "neg")]), inner, inner)
    ),
    max_leaves=7,
)


def written(tree, needed=0):
    """With only the brackets that R's precedence calls for."""
    if isinstance(tree, str):
        return tree
    sign, rank = tree[0], RANK[tree[0]]
    if len(tree) == 2:
        text = f"{sign.replace('neg', '-')} {written(tree[1], rank)}"
    else:  # ^ groups from the right, and comparisons do not group
        left, right = rank + (sign == "^" or rank == RANK["<"]), rank + (sign != "^")
        text = f"{written(tree[1], left)} {sign} {written(tree[2], right)}"
    return text if rank >= needed else f"({text})"


def value(tree, row):
    if isinstance(tree, str):
        return float(row.get(tree, tree))
    return MEANING[tree[0]](*(value(part, row) for part in tree[1:]))


@settings(max_examples=500)
@given(TREES)
def test_random_expressions_agree_with_an_independent_evaluator(tree):
    factor = parse_formula(f"y ~ I(0 * a + ({written(tree)}))").factors[0]
    for index, row in VALUES.iterrows():
        try:
            expected = value(tree, row.to_dict())
        except (ArithmeticError, ValueError):
            continue
        if math.isfinite(expected):
            assert factor.evaluate(VALUES.loc[[index]]).item() == pytest.approx(expected), written(tree)


FRAME = small()


def design(right, frame=FRAME):
    return bind(parse_formula(f"y ~ 0 + {right}"), frame).matrix(frame)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("I(age > 60 & smoke == 1)", lambda f: (f.age > 60) & (f.smoke == 1)),
        ("I(!age > 60 | smoke == 1)", lambda f: (f.age <= 60) | (f.smoke == 1)),
        ("log10(age^2)", lambda f: 2 * np.log10(f.age)),
        (
            "log2(age) + log1p(smoke) + abs(age - 50)",
            lambda f: np.c_[np.log2(f.age), np.log1p(f.smoke), abs(f.age - 50)],
        ),
        ("scale(age)", lambda f: (f.age - f.age.mean()) / f.age.std()),
        (
            "ifelse(smoke == 1, pmin(age, 60), pmax(age, 50))",
            lambda f: np.where(f.smoke, f.age.clip(0, 60), f.age.clip(50)),
        ),
        ("I(stage %in% c(1, 3))", lambda f: f.stage != 2),
        ("as.numeric(factor(2 * stage))", lambda f: f.stage),
        ("relevel(as.factor(stage), ref = '3')", lambda f: f.stage.to_numpy()[:, None] == [3, 1, 2]),
        ("cut(age, c(0, 50, 60, 100))", lambda f: pd.get_dummies(pd.cut(f.age, [0, 50, 60, 100]))),
    ],
)
def test_rs_functions(right, expected):
    assert_allclose(design(right), np.asarray(expected(FRAME), float).reshape(400, -1), atol=1e-12)


def test_poly_is_orthonormal_and_spans_the_powers():
    basis = design("poly(age, 3)")
    assert_allclose(basis.T @ basis, np.eye(3), atol=1e-10)
    powers = np.vander((FRAME.age - 55) / 20, 4)
    assert_allclose(powers @ np.linalg.lstsq(powers, basis)[0], basis, atol=1e-10)


def test_bs_has_its_knots_at_the_quantiles_and_ns_is_straight_beyond_its_own():
    low, middle, high = np.quantile(FRAME.age, [0, 0.5, 1])
    expected = BSpline.design_matrix(
        FRAME.age.to_numpy(float), [low] * 4 + [middle] + [high] * 4, 3
    ).toarray()
    assert_allclose(design("bs(age, df = 4)"), expected[:, 1:], atol=1e-12)
    beyond = bind(parse_formula("y ~ ns(age, 3)"), FRAME).matrix(pd.DataFrame({"age": [90, 100, 110]}))
    assert_allclose(np.diff(beyond, 2, axis=0), 0, atol=1e-10)


def test_knots_and_scales_come_from_all_of_phase_one_for_every_plan_and_replicate():
    study = Study(FRAME, "y ~ x + scale(age)", ["z"])
    by_hand = Study(FRAME.assign(s=(FRAME.age - FRAME.age.mean()) / FRAME.age.std()), "y ~ x + s", ["z"])
    assert_allclose(fit(study, "wl").coef, fit(by_hand, "wl").coef)
    assert_allclose(plan(study, size=120, method="wl").se, plan(by_hand, size=120, method="wl").se)
    runs = [
        simulate(s, size=120, methods="wl", replicates=20, seed=1).table()["sd"] for s in (study, by_hand)
    ]
    assert_allclose(*runs)


@pytest.mark.parametrize("square", ["age^2", "age*age"])
def test_a_bare_square_gets_a_note_whose_advice_works(square):
    assert "write I(age^2)" in " ".join(Study(FRAME, f"y ~ x + {square}", ["z"]).notes)
    assert len(Study(FRAME, "y ~ x + age + I(age^2)", ["z"]).terms) == 4


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("i.stage", "as C(stage)"),
        ("ib2.stage", "as C(stage, ref=2)"),
        ("stage##age", "write * in place"),
        ("log(age.dx, , 2", "'y ~ log(age.dx, , 2'"),
    ],
)
def test_an_error_quotes_the_formula_or_gives_the_spelling(right, message):
    with pytest.raises(InputError) as caught:
        Study(FRAME, f"y ~ {right}", ["z"])
    assert message in str(caught.value)


def test_names_may_hold_dots():
    frame = FRAME.rename(columns={"age": "age.dx", "y": "is.ill"})
    expected = fit(Study(FRAME, "y ~ x + log(age)", ["z"]), "wl").coef
    assert_allclose(fit(Study(frame, "is.ill ~ x + log(age.dx)", ["z"]), "wl").coef, expected)


def test_a_date_is_named_and_the_advice_gives_one_slope():
    frame = FRAME.assign(seen=(pd.Timestamp("2015-01-01") + pd.to_timedelta(FRAME.id, "D")).astype(str))
    with pytest.raises(InputError, match=r"'seen' holds dates.*as\.numeric\(seen\)"):
        Study(frame, "y ~ x + seen", ["z"])
    study = Study(frame, "y ~ x + as.numeric(seen)", ["z"])
    assert_allclose(fit(study, "wl").coef[1:], fit(Study(frame, "y ~ x + id", ["z"]), "wl").coef[1:])
    assert "for one day" in " ".join(study.notes)


def test_a_product_of_many_factors_is_refused_before_it_is_expanded():
    with pytest.raises(InputError, match="terms in the model"):
        Study(FRAME, "y ~ " + ":".join(f"C(stage > 1.{i})" for i in range(10, 20)), ["z"])
