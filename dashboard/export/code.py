"""Python that reproduces a page's result. The user's text enters it only as literals."""

from pprint import pformat

from engine import Workspace, demo
from engine.workspace.workspace import DEPENDS

WORKSPACE_FILE = "workspace.json"
RESULTS = {
    "design": ("precision", "work.precision()"),
    "plan": ("plan", "work.plan()"),
    "simulation": ("simulation", "work.simulate()"),
    "scenario": ("scenario", "engine.simulate(work.scenario)"),
    "estimates": ("posterior", "work.compare()"),
    "bayes": ("posterior", 'work.compare("bayes")["bayes"].posterior'),
    "screen": ("screen", "work.screen()"),
}
"""For each page, the result whose inputs it needs and the expression that computes it."""


def reproduce(work: Workspace, page: str) -> str:
    """A script that leaves the page's result in `result` and prints its table."""
    kind, expression = RESULTS[page]
    names = {*DEPENDS[kind], *(["se"] if page == "estimates" else [])} - {"data", "second", "complete"}
    if work.demo:
        original, start = demo(work.demo), f"import engine\n\nwork = engine.demo({work.demo!r}).changed("
        names = {name for name in names if getattr(work, name) != getattr(original, name)}
    elif work.data is None:
        names, start = (
            names & work.model_fields_set | {"assumptions", "plan_from"},
            "import engine\n\nwork = engine.Workspace(",
        )
    else:
        names &= work.model_fields_set
        start = (
            "from pathlib import Path\n\nimport engine\n\n# The data come from the file that the Save page "
            "downloads.\n"
            f"work = engine.Workspace.from_json(Path({WORKSPACE_FILE!r}).read_bytes()).changed("
        )
    values = work.model_dump(mode="json", include=names, exclude_unset=True)
    settings = "".join(f"\n    {name}={_literal(value, len(name))}," for name, value in values.items())
    opening = f"{start}{settings}\n)" if settings else start.removesuffix(".changed(")
    return f"{opening}\nresult = {expression}\nprint(result.table())\n"


def _literal(value: object, indent: int) -> str:
    text = (
        repr(value)
        if isinstance(value, str)
        else pformat(value, width=100 - indent, sort_dicts=False, compact=True)
    )
    return text.replace("\n", "\n" + " " * (indent + 5))
