"""Each way of misreading a table is said, and following the advice mends it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from engine import InputError, Study, compare, fit, read_table
from engine.reading.recipe import Recipe
from tests.support import case_cohort, small

CLEAN = small()
RIGHT = fit(Study(CLEAN, "y ~ x", ["z"]), "wl")


def study(frame, formula="y ~ x", missing=(), **roles):
    return Study(read_table(frame.to_csv(index=False).encode(), missing=missing), formula, ["z"], **roles)


def is_right(found):
    return np.allclose(fit(found, "wl").coef, RIGHT.coef)


def test_a_clean_file_gets_its_sizes_and_no_warning():
    found = study(CLEAN, "y ~ x + age + smoke + stage")
    assert found.warnings == []
    assert re.fullmatch(r"Phase one has 400 .* 100 were measured\. Taken as expensive: x\.", found.summary)


@pytest.mark.parametrize("code", [999, -99, -9, 9999.9, "not measured"])
def test_a_missing_code_is_named_and_can_be_declared_for_one_column(code):
    frame = CLEAN.assign(x=CLEAN.x.astype(object).fillna(code), age=CLEAN.age.replace(40, 999))
    try:
        said = study(frame).warnings[0]
    except InputError as error:
        said = str(error)
    mended = study(frame, missing=[re.search("give (.*) as a missing code", said)[1]])
    assert is_right(mended)
    assert mended.warnings == []
    assert read_table(frame.to_csv().encode(), missing={"x": code})["age"].notna().all()


def test_an_age_of_99_is_no_code():
    assert study(CLEAN.assign(age=CLEAN.age + 20), "y ~ x + age").warnings == []


MEASURED = CLEAN.assign(prob=CLEAN.groupby(["y", "z"]).x.transform(lambda x: x.notna().mean())).dropna()
MEASURED = MEASURED.assign(wt=1 / MEASURED.prob)


def test_the_measured_alone_are_pointed_at_their_weights():
    assert re.search("everyone is taken as measured.*'prob'.*'wt'", study(MEASURED).warnings[0])


@pytest.mark.parametrize("role", [{"probability": "prob"}, {"weights": "wt"}])
def test_phase_one_is_rebuilt_from_the_probabilities(role):
    found, methods = study(MEASURED, **role), ["wl", "ml", "mele", "ps"]
    assert found.warnings == []
    assert_allclose(
        compare(found, methods).table()["estimate"],
        compare(study(CLEAN), methods).table()["estimate"],
        atol=1e-6,
    )


def test_methods_that_need_the_unmeasured_outcomes_say_so():
    fits = compare(Study(MEASURED, "age ~ x", ["y", "z"], family="gaussian", weights="wt"))
    assert fits["wl"].ok
    assert all("holds the measured alone" in fits[name].reason for name in ("spmle", "mele", "ps"))


def test_totals_in_the_same_file():
    totals = CLEAN.groupby(["y", "z"]).size().reset_index(name="n")
    frame = pd.concat([CLEAN.dropna()[["y", "z", "x"]].assign(n=1), totals])
    assert "500 subjects" in study(frame, count="n").summary
    assert "say that the blanks are totals" in " ".join(study(frame, count="n").notes)
    assert is_right(study(frame, count="n", blanks_are_totals=True))


def test_a_cell_with_one_measured_is_named():
    lone = (CLEAN.y == 0) & (CLEAN.z == 1) & (CLEAN.groupby(["y", "z"]).cumcount() > 0)
    found = study(CLEAN.assign(x=CLEAN.x.mask(lone)))
    assert "Only one subject was measured among Non-cases, z = 1" in found.warnings[0]
    assert fit(found, "ml").ok


@pytest.mark.parametrize(("inside", "outside"), [(1, 2), (2, 1), ("no", "yes"), ("A", "B")])
def test_the_measurements_show_which_value_marks_phase_two(inside, outside):
    found = study(CLEAN.assign(sel=np.where(CLEAN.x.notna(), inside, outside)), selected="sel")
    assert is_right(found)
    assert f"The code sel = {inside} marks phase two." in found.notes


def test_measurements_that_the_marker_leaves_out_are_counted():
    frame = CLEAN.assign(sel=(CLEAN.x.notna() & (CLEAN.index > CLEAN.dropna().index[6])).astype(int))
    assert study(frame, selected="sel").warnings[0].startswith("7 subjects have a value for x")
    assert is_right(study(frame))


def test_only_those_with_an_expensive_value_count_as_partly_measured():
    gaps = [*CLEAN.dropna().index[:2], *CLEAN.index[CLEAN.x.isna()][:3]]
    found = study(CLEAN.assign(age=CLEAN.age.drop(gaps)), "y ~ x + age")
    assert any(note.startswith("2 partly measured subjects lack age") for note in found.notes)


def test_a_level_that_was_never_measured_is_noted():
    site = np.where(CLEAN.id.isin(CLEAN.id[CLEAN.x.isna()][:12]), "C", np.where(CLEAN.smoke, "A", "B"))
    assert "12 subjects with site = C were never" in " ".join(
        study(CLEAN.assign(site=site), "y ~ x + site").notes
    )


def test_repeated_ids_are_named():
    twice = pd.concat([CLEAN, CLEAN.iloc[[4, 9]]])
    assert study(twice).warnings[0].startswith("2 rows repeat an ID in 'id', the first being 5 in row 402")
    assert study(twice.drop_duplicates("id")).warnings == []


@pytest.mark.parametrize("mark", [".", ","])
def test_results_below_a_detection_limit_are_substituted_or_given_a_category(mark):
    text = CLEAN.x.astype(str).mask(CLEAN.x < 1.5, "<1.5").str.replace(".", mark)
    found = study(CLEAN.assign(x=text))
    halved = study(CLEAN.assign(x=CLEAN.x.mask(CLEAN.x < 1.5, 0.75)))
    assert_allclose(fit(found, "wl").coef, fit(halved, "wl").coef)
    assert "as 0.75" in found.warnings[0]
    assert "missing" not in found.warnings[0]
    assert fit(
        study(CLEAN.assign(x=text), f"y ~ x + {re.search('add (.*) to', found.warnings[0])[1]}"), "wl"
    ).ok


@pytest.mark.parametrize("word", ["ND", "<LOD", "BLQ", "undetectable"])
def test_a_word_for_undetected_is_never_called_missing(word):
    with pytest.raises(InputError, match="write the limit in its place") as caught:
        study(CLEAN.assign(x=CLEAN.x.astype(object).mask(CLEAN.x < 1.5, word)))
    assert "missing" not in str(caught.value)


@pytest.mark.parametrize("failed", [0, 0.1])
def test_a_subcohort_flag_is_not_offered_as_a_stratum(failed):
    frame = case_cohort().rename(columns={"subcohort": "flag"})
    frame["x"] = frame.x.mask(np.random.default_rng(1).random(len(frame)) < failed)
    assert Study(frame, "y ~ x + age").warnings == []


def test_adding_an_omitted_stratum_as_advised_removes_the_warning_and_no_method():
    frame = case_cohort(complete=True)
    frame["x"] = frame.x.where((frame.y == 1) | (frame.cheap == 1) | (frame.subcohort == 1))
    before, after = Study(frame, "y ~ x"), Study(frame, "y ~ x", ["cheap"])
    assert "'cheap'. If the sampling used such a variable, add it to the strata" in before.warnings[0]
    assert after.warnings == []
    assert compare(after, ["wl", "pl_bc", "ml", "mele", "ps"]).failures == {}


def test_cutting_a_continuous_sampling_variable_as_advised_removes_the_warning():
    frame = case_cohort(complete=True).drop(columns="subcohort")
    frame["x"] = frame.x.where((frame.y == 1) | (frame.index % np.where(frame.age > 4, 2, 10) == 0))
    assert "'age'. If the sampling used such a variable, cut it" in Study(frame, "y ~ x").warnings[0]
    cut = {"name": "band", "kind": "cut", "columns": ["age"], "cuts": [4]}
    assert Recipe(formula="y ~ x", strata=["band"], derived=[cut]).study(frame).warnings == []


def test_a_separation_names_its_term_and_level():
    frame = CLEAN.assign(stage=CLEAN.stage.mask((CLEAN.stage == 3) & (CLEAN.y == 1), 2))
    reason = fit(study(frame, "y ~ x + C(stage)"), "wl").reason
    assert "no measured cases have stage = 3 (separation), which affects stage = 3." in reason
    assert (
        "do not overlap (separation), which affects x."
        in fit(study(CLEAN.assign(x=CLEAN.x + 50 * CLEAN.y))).reason
    )
