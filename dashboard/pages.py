"""The pages, in the order in which a study happens. Their routes are part of the public interface."""

from importlib import import_module
from typing import Any

import streamlit as st

from dashboard import jobs
from dashboard.widgets import display, header
from engine import TwoPhaseError

TITLES = {
    "data": "Data",
    "design": "Design",
    "plan": "Plan",
    "simulation": "Simulation",
    "estimates": "Estimates",
    "bayes": "Bayes",
    "screen": "Screen",
    "report": "Save",
    "learn": "Learn",
}
HOME = "design"


def page(route: str) -> Any:
    """The page at a route. Its module is imported when it is first shown."""

    def render() -> None:
        try:
            with jobs.page_allowance():
                if route != "learn":
                    header.study_bar()
                import_module(f"dashboard.views.{route}").render()
        except (TwoPhaseError, MemoryError) as error:
            display.error(jobs.explain(error))
            if route != "data":
                st.page_link(page("data"), label="Check the data and model", icon=display.ONWARD)

    return st.Page(
        render, title=TITLES[route], url_path="home" if route == HOME else route, default=route == HOME
    )


def every_page() -> list[Any]:
    """The pages. Streamlit serves the first one shown at "/" only, so its own route leads there."""
    alias = st.Page(
        lambda: st.switch_page(page(HOME)), title=TITLES[HOME], url_path=HOME, visibility="hidden"
    )
    return [*map(page, TITLES), alias]
