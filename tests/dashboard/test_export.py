"""Tables, the report, "Show the code" and links."""

import html
import io
import zipfile
from urllib.parse import parse_qsl

import pandas as pd
import pytest

import engine
from dashboard import links
from dashboard.export.code import RESULTS, WORKSPACE_FILE, reproduce
from dashboard.export.report import report
from dashboard.export.tables import to_csv, to_excel
from engine.workspace.demos import demo_titles
from engine.workspace.stored import StoredTable
from tests.support import HOSTILE, hostile_frame

RISKY = pd.DataFrame({"=name": ["=1+1", "+1 a", "-b", "@c", "{=2}", "http://x.example"], "value": -0.1 / 3})


def own_study():
    recipe = {"formula": f"relapse ~ `{HOSTILE}`", "strata": ["ih"], "count": "n"}
    title = '"""\nraise SystemExit # </title></h1><script>alert(3)</script>'
    return engine.Workspace(title=title, data=StoredTable(hostile_frame(), title), recipe=recipe)


def test_no_text_in_a_csv_starts_a_formula_and_it_reads_back_unchanged():
    text = to_csv(RISKY)
    assert not any(line[0] in "=+-@" for line in text.splitlines())
    assert engine.read_table(text.encode()).to_dict("list") == RISKY.to_dict("list")


def test_a_workbook_holds_no_formula_or_link():
    content = to_excel(RISKY)
    sheet = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b"hyperlink" not in sheet
    pd.testing.assert_frame_equal(pd.read_excel(io.BytesIO(content), engine="calamine"), RISKY)


@pytest.mark.parametrize("name", demo_titles())
def test_every_demo_has_a_report_with_its_credit_methods_and_seed(name):
    work = engine.demo(name).changed(seed=4321)
    text = html.unescape(report(work))
    assert all(
        part in text for part in (work.credit, "Biometrika", "numpy", "The seed is 4321", "Expected SE")
    )


def test_the_report_holds_every_result_and_keeps_names_as_text():
    work = own_study().changed(request={"size": 300}, simulation={"replicates": 20})
    head, body = report(work, work.compare("bayes")["bayes"], work.simulate()).split("<body>")
    assert f"<title>{html.escape(work.title)}</title>" in head
    assert f"<h1>{html.escape(work.title)}</h1>" in body
    assert all(f"<h2>{title}</h2>" in body for title in ("Bayesian diagnostics", "Plan", "Simulation"))
    assert html.escape(HOSTILE, quote=False) in body
    assert "<img" not in body
    assert "<script>alert" not in body


def test_the_report_flags_a_run_that_has_not_converged():
    work = engine.demo("wilms").changed(bayes={"sampler": "metropolis", "warmup": 20, "draws": 50})
    assert "Bayesian (not converged)" in report(work, work.compare("bayes")["bayes"])


SCENARIO = engine.Scenario.ready()["wrong-surrogate"].changed(replicates=10)
PAGES = {
    "design": lambda work: work.precision(),
    "plan": lambda work: work.plan(),
    "simulation": lambda work: work.simulate(),
    "scenario": lambda work: engine.simulate(SCENARIO),
    "estimates": lambda work: work.compare(),
    "bayes": lambda work: work.compare("bayes")["bayes"].posterior,
    "screen": lambda work: work.screen(),
}
SOURCES = {
    "demo": lambda: engine.demo("wilms"),
    "own": own_study,
    "assumed": lambda: engine.Workspace(assumptions={"surrogate": {}, "effect": 3}, plan_from="assumptions"),
    "trial": lambda: engine.demo("trial-binary").changed(markers="marker_0*"),
}
CASES = [
    (page, source) for page in RESULTS for source in SOURCES if (page == "screen") == (source == "trial")
]


@pytest.mark.parametrize(("page", "source"), CASES)
def test_the_shown_code_reproduces_the_page(page, source, tmp_path, monkeypatch):
    saved = SOURCES[source]()
    (tmp_path / WORKSPACE_FILE).write_text(saved.to_json())
    monkeypatch.chdir(tmp_path)
    work = saved.changed(
        sizes=[90, 80, 70, 60],
        request={"size": 250, "method": "wl"},
        simulation={"replicates": 20},
        bayes={"prior_sd": 2, "draws": 50},
        scenario=SCENARIO,
        analyse="drawn",
        se="robust",
        seed=5,
    )
    names = {}
    exec(reproduce(work, page), names)
    # Text comes back from a saved file as categories.
    pd.testing.assert_frame_equal(
        names["result"].table().astype(object), PAGES[page](work).table().astype(object)
    )


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"sizes": [0, 20, 30, 40], "adjustments": {"cells": [3000, 300, 400, 100]}, "seed": 9},
        {"plan_from": "assumptions", "assumptions": {"surrogate": {}}, "request": {"power": 0.9}},
        {"bayes": {}},
    ],
)
@pytest.mark.parametrize("name", ["sparse", "small-areas"])
def test_a_link_carries_the_demos_settings(name, fields):
    work = engine.demo(name).changed(**fields)
    opened = links.workspace_from(dict(parse_qsl(links.query(work))))
    assert opened.model_dump() == work.model_dump()


@pytest.mark.parametrize(
    "parameters", [{"demo": "../wilms"}, {"with": '{"title": "x"}'}, {"with": "{"}, {"sizes": "a-b"}]
)
def test_a_damaged_link_is_refused(parameters):
    with pytest.raises(engine.InputError):
        links.workspace_from({"demo": "wilms", **parameters})
