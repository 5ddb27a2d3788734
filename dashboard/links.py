"""A demo study and its design settings as a link, so that a class can open the same screen."""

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
    return urlencode(
        {
            "demo": work.demo,
            **sizes,
            **({"with": work.model_dump_json(include=changed, exclude_defaults=True)} if changed else {}),
        }
    )


def workspace_from(parameters: Mapping[str, str]) -> Workspace:
    """The inverse of `query`."""
    fields = json_object(parameters.get("with", "{}"))
    if not fields.keys() <= SHARED:
        raise InputError("The link is damaged: it has settings that a link cannot carry.")
    if "sizes" in parameters:
        fields["sizes"] = parameters["sizes"].split("-")
    return demo(parameters["demo"]).changed(**fields)
