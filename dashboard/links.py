"""A demo study and its design settings as a link, so that a class can open the same screen."""

import json
from collections.abc import Mapping
from urllib.parse import urlencode

from engine import InputError, Workspace, demo
from engine.spec import json_object

SHARED = {
    "recipe",
    "assumptions",
    "plan_from",
    "adjustments",
    "request",
    "analyse",
    "term",
    "se",
    "bayes",
    "simulation",
    "seed",
}


def query(work: Workspace) -> str:
    """The query string for a workspace that began as a demo."""
    original = demo(work.demo or "")
    changed = {name for name in SHARED if getattr(work, name) != getattr(original, name)}
    sizes = {"sizes": "-".join(map(str, work.sizes))} if work.sizes else {}
    # A field that is back at its default is spelled out, because the demo's own value may be another.
    fields = work.model_dump(mode="json", include=changed)
    fields |= work.model_dump(mode="json", include=changed, exclude_defaults=True)
    settings = {"with": json.dumps(fields, separators=(",", ":"))} if changed else {}
    return urlencode({"demo": work.demo, **sizes, **settings})


def workspace_from(parameters: Mapping[str, str]) -> Workspace:
    """The inverse of `query`."""
    fields = json_object(parameters.get("with", "{}"))
    if not fields.keys() <= SHARED:
        raise InputError("The link is damaged: it has settings that a link cannot carry.")
    if "sizes" in parameters:
        fields["sizes"] = parameters["sizes"].split("-")
    return demo(parameters["demo"]).changed(**fields)
