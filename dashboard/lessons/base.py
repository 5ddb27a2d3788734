"""What a lesson is. Lessons use the engine and the charts, and leave Streamlit to the Learn page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from plotly.graph_objects import Figure

from engine import Workspace, demo


@dataclass(frozen=True)
class Control:
    """A choice among values, each with its words: a slider if the values are numbers."""

    name: str
    label: str
    choices: Mapping[Any, str]
    default: Any


class Scene(NamedTuple):
    """What the controls lead to: a sentence, charts, and the same set-up for the full pages."""

    sentence: str
    figures: list[Figure]
    workspace: Workspace


@dataclass(frozen=True)
class Exercise:
    """A question whose answer the engine computes. `tolerance` is relative to that answer."""

    question: str
    answer: Callable[[], float]
    explanation: str
    tolerance: float = 0.03

    def accepts(self, given: float) -> bool:
        """Whether that is the answer."""
        return abs(given - self.answer()) <= self.tolerance * abs(self.answer())


@dataclass(frozen=True)
class Lesson:
    """`scene` takes the controls' values by name. `formula` is Markdown with LaTeX, and `page` a route."""

    title: str
    question: str
    controls: tuple[Control, ...]
    scene: Callable[..., Scene]
    notice: tuple[str, ...]
    formula: str
    exercise: Exercise
    page: str


def wilms() -> Workspace:
    """The Wilms study with main effects only, so that one odds ratio describes histology."""
    work = demo("wilms")
    assert work.recipe is not None
    return work.changed(recipe=work.recipe.changed(formula="relapse ~ C(stage) + uh"), term="uh")


def assumed(title: str, **assumptions: Any) -> Workspace:
    """A workspace for a simulated population."""
    about = "A simulated population from a lesson, described by assumptions."
    return Workspace(title=title, about=about, assumptions=assumptions, plan_from="assumptions")


def counts(*values: int) -> dict[int, str]:
    """Whole numbers as choices."""
    return {value: f"{value:,}" for value in values}


def shares(*values: float) -> dict[float, str]:
    """Percentages as choices."""
    return {value: f"{value:.0%}" for value in values}
