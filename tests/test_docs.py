"""The manual's examples run, and its links lead somewhere.

A `pycon` block is a doctest, an `sh` block holds commands, and a block below a comment with a file's name
is written to that file. Blocks in any other language are not run.
"""

import doctest
import re
import shlex
import shutil

import pytest

from tests.support import DEMOS, ROOT, twophase

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"(?:<!-- (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if re.search("```(pycon|sh)\n", text(name))])
def test_the_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(DEMOS, tmp_path / "demo_data")
    monkeypatch.chdir(tmp_path)
    session = ""
    for file, language, code in BLOCK.findall(text(name)):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        elif language == "pycon":
            session += code + "\n"
        elif language == "sh":
            for program, *arguments in map(shlex.split, code.replace("\\\n", " ").splitlines()):
                result = twophase(*arguments)
                assert (program, result.exit_code) == ("twophase", 0), result.stderr
                assert result.stdout
    examples = doctest.DocTestParser().get_doctest(session, {}, name, name, 0)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


def test_every_link_leads_to_a_file_and_heading():
    links = [(name, *link) for name in PAGES for link in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text(name))]
    assert {target.removeprefix("docs/") for name, target, _ in links if name == "README.md"} >= set(
        PAGES
    ) - {"README.md"}
    for name, target, heading in links:
        path = PAGES[name].parent / target
        assert path.exists(), (name, target)
        if heading:
            titles = re.findall(r"^#+ (.+)", text(path.name), re.MULTILINE)
            assert heading in [title.lower().replace(" ", "-") for title in titles], (name, heading)
