"""Everything that the pages remember, behind one module.

A visitor's work lives in the server's memory under a random token, which only that visitor's browser
holds, in a session cookie. A reload therefore finds it again, and no cache is shared between visitors.
"""

import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import streamlit as st

from dashboard.jobs import Job
from engine import Assumptions, Workspace, demo
from engine.reading.options import ReadOptions
from engine.reading.recipe import Recipe
from engine.workspace.workspace import Adjustments

OWN, LESSON = "own", "lesson"
FIRST_DEMO = "wilms"
MOST_VISITORS = 300
MOST_BYTES = 2 * 2**30
KEPT_SECONDS = 12 * 3600


@dataclass
class Upload:
    """A file as it came, kept so that it can be read again with other options."""

    name: str
    content: bytes
    options: ReadOptions = field(default_factory=ReadOptions)
    sheets: list[str] | None = None


@dataclass
class Visitor:
    """One browser's work. Each demo that it opened keeps its own edits, beside the visitor's own study."""

    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    studies: dict[str, Workspace] = field(default_factory=dict)
    current: str = FIRST_DEMO
    edited: bool = False
    choices: dict[str, Any] = field(default_factory=dict)
    """How the pages are set, which is no part of a workspace."""
    drafts: dict[str, Any] = field(default_factory=dict)
    """What was typed but could not be used, with the reason."""
    uploads: dict[str, Upload] = field(default_factory=dict)
    results: dict[str, tuple[str, Any]] = field(default_factory=dict)
    """Slow results, each with the signature of its inputs."""
    jobs: dict[str, Job] = field(default_factory=dict)
    seen: float = 0.0

    @property
    def size(self) -> int:
        """Roughly the bytes that its data take."""
        data = self.studies[OWN].data if OWN in self.studies else None
        return sum(len(upload.content) for upload in self.uploads.values()) + (
            8 * data.frame.size if data else 0
        )


_visitors: OrderedDict[str, Visitor] = OrderedDict()
_lock = threading.Lock()


def arrive() -> bool:
    """Find or make this browser's `Visitor`. Returns whether edits from an earlier visit are gone."""
    cookie = f"twophase_{urlsplit(st.context.url or '').port or 0}"
    token, _, was_edited = str(st.context.cookies.get(cookie, "")).partition(".")
    with _lock:
        first_run = "visitor" not in st.session_state
        lost = first_run and was_edited == "1" and token not in _visitors
        if first_run:
            st.session_state["visitor"] = _visitors.get(token) or Visitor()
        found = visitor()
        found.seen, _visitors[found.token] = time.time(), found
        _visitors.move_to_end(found.token)
        while len(_visitors) > 1 and (
            len(_visitors) > MOST_VISITORS
            or next(iter(_visitors.values())).seen < found.seen - KEPT_SECONDS
            or sum(other.size for other in _visitors.values()) > MOST_BYTES
        ):
            _visitors.popitem(last=False)
    return lost


def cookie_script() -> str:
    """HTML that stores the token in the browser."""
    value = f"{visitor().token}.{int(visitor().edited)}"
    secure = "(location.protocol == 'https:' ? '; Secure' : '')"
    return (
        f"<script>document.cookie = 'twophase_' + (location.port || 0) + '={value}; path=/; SameSite=Lax' + "
        f"{secure}</script>"
    )


def visitor() -> Visitor:
    """This browser's work."""
    return st.session_state["visitor"]


def workspace() -> Workspace:
    """The current study."""
    found = visitor()
    if found.current not in found.studies:
        found.studies[found.current] = demo(found.current)
    return found.studies[found.current]


def switch(name: str) -> None:
    """Make a demo, or the visitor's own study, the current one."""
    found = visitor()
    found.current = name
    found.drafts.clear()
    found.results.clear()
    if job := found.jobs.pop("simulation", None):
        job.stop()


def open_workspace(opened: Workspace, name: str = OWN) -> None:
    """Put a workspace under a name and switch to it."""
    visitor().studies[name], visitor().edited = opened, True
    switch(name)


def change(**fields: Any) -> None:
    """Replace some fields of the current workspace."""
    visitor().studies[visitor().current], visitor().edited = workspace().changed(**fields), True


def change_part(name: str, **fields: Any) -> None:
    """Replace some fields of one of its records, such as `bayes`."""
    change(**{name: getattr(workspace(), name).changed(**fields)})


def change_population(**fields: Any) -> None:
    """Replace fields that give the design other cells or terms, and drop what was said of the old ones."""
    request = workspace().request
    cost = request.cost_phase_two if request and isinstance(request.cost_phase_two, float) else 1.0
    request = request and request.changed(target=None, method=None, already=None, cost_phase_two=cost)
    simulation = workspace().simulation.changed(methods=None, redraw="both")
    change(
        **{
            "sizes": None,
            "adjustments": Adjustments(),
            "request": request,
            "simulation": simulation,
            **fields,
        }
    )


def describe_population(assumptions: Assumptions | None) -> None:
    """Turn to assumptions, or with None back to the data, whose design has waited meanwhile."""
    work, kept = workspace(), visitor().choices
    if assumptions is None:
        signature, design = kept.get("design-for-data", ("", {}))
        return change_population(plan_from="data", **(design if signature == work.signature("study") else {}))
    if work.plan_from == "data":
        design = {name: getattr(work, name) for name in ("sizes", "adjustments", "request", "simulation")}
        kept["design-for-data"] = (work.signature("study"), design)
    return change_population(plan_from="assumptions", assumptions=assumptions)


def change_recipe(**fields: Any) -> None:
    """Change the roles or the model. The design stays as long as its cells do."""
    work = workspace()
    recipe = work.recipe.changed(**fields) if work.recipe else Recipe(**fields)
    same_cells = not fields.keys() & {"strata", "cuts", "family", "derived", "case", "cases"}
    change_population(
        recipe=recipe, **({"sizes": work.sizes} if same_cells or work.plan_from == "assumptions" else {})
    )
