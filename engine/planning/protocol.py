"""A plan in words, for a study protocol."""

import math
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Array
from engine.planning.precision import power
from engine.planning.problem import Problem
from engine.planning.request import PlanRequest
from engine.study.labels import in_words
from engine.study.model import Model

MOST_CELLS_LISTED = 12
DESIGN_SOURCE = "Breslow and Chatterjee (1999), Applied Statistics 48, 457–468"


class Protocol(NamedTuple):
    """Its paragraphs, of which the first leads up to the allocation, and the works that they cite."""

    design: str
    analysis: str
    sample_size: str
    references: list[str]


def cite(source: str) -> str:
    """The authors and years of one or more references, as they stand in brackets."""
    works = (work.partition(")")[0].replace(" (", " ") for work in source.split("; ") if "(" in work)
    return "; ".join(works)


def write(problem: Problem, sizes: Array, request: PlanRequest, cost: float) -> Protocol:
    """The design, the estimator, the assumptions and the power."""
    sources = [source for source in problem.method.citation.split("; ") if "(" in source]
    costs = f" {_costs(request, cost)}" if request.has_costs else ""
    size = _sample_size(problem, sizes, request.alpha) + costs
    return Protocol(_design(problem, sizes), _analysis(problem), size, sorted({DESIGN_SOURCE, *sources}))


def cells_in_words(problem: Problem, sizes: Array) -> str:
    """The allocation, for a text that has no table."""
    if len(sizes) > MOST_CELLS_LISTED:
        return f"We will measure from {sizes.min():,} to {sizes.max():,} in each of the {len(sizes)} cells."
    cells = zip(sizes, problem.upper, problem.population.layout.cell_names, strict=True)
    return f"We will measure {'; '.join(f'{n:,} of {size:,} ({name})' for n, size, name in cells)}."


def _called(model: Model, name: str) -> str:
    """A stand-in name, such as "exposure", takes an article."""
    is_stand_in = name in ("outcome", "exposure", "confounder", "surrogate", "treatment")
    return f"the {name}" if is_stand_in else model.labels.variable(name)


def _design(problem: Problem, sizes: Array) -> str:
    population, model = problem.population, problem.population.layout.model
    outcome = _called(model, model.formula.outcome)
    cases = f", of whom {population.cells[1].sum():,} are cases" if model.is_binary else ""
    strata = [_called(model, name) for name in model.strata] if population.cells.shape[1] > 1 else []
    earlier = f", including {problem.already.sum():,} from earlier waves" if problem.already.any() else ""
    return (
        f"We will use a two-phase design ({cite(DESIGN_SOURCE)}). Phase one is a "
        f"{'case-control sample' if model.case_control else 'cohort'} of {population.size:,} "
        f"subjects{cases}. At phase two, we will measure "
        f"{in_words(_called(model, name) for name in model.expensive)} in {sizes.sum():,} "
        f"subjects{earlier}. They will be drawn at random within the {len(sizes)} cells defined by "
        f"{in_words([outcome, *strata])}."
    )


def _analysis(problem: Problem) -> str:
    layout, method = problem.population.layout, problem.method
    model = layout.model
    kind = f"{model.family.link_name}-link binomial" if model.is_binary else "linear"
    variables = sorted(model.formula.variables, key=lambda name: name not in model.expensive)
    targets = in_words(
        name for name, weight in zip(layout.term_labels, problem.weights, strict=True) if weight
    )
    criterion = "generalized variance" if problem.determinant else "weighted variance"
    cited = f" ({cite(method.citation)})" if cite(method.citation) else ""
    return (
        f"We will relate {_called(model, model.formula.outcome)} to "
        f"{in_words(_called(model, name) for name in variables)} by "
        f"{'logistic' if model.is_logistic else kind} regression ({model.formula.text.replace('`', '')}). "
        f"{method.label}{cited} will be the method of estimation. The allocation minimises the expected "
        f"{'variance' if problem.weights.max() == 1 else criterion} of its estimate for {targets}."
    )


def _sample_size(problem: Problem, sizes: Array, alpha: float) -> str:
    population = problem.population
    layout, effect, se = population.layout, population.truth[problem.term], float(problem.se(sizes))
    size, scale = f"a coefficient of {effect:.3g}", "coefficient"
    if layout.model.is_logistic and abs(effect) < 50:
        size, scale = f"an odds ratio of {math.exp(effect):.3g}", "log odds ratio"
    return (
        f"The calculation rests on {population.description}. For {layout.term_labels[problem.term]}, the "
        f"{scale} then has an expected standard error of {se:.3g}, counting both phases. That gives "
        f"{min(power(effect, se, alpha), 0.999):.1%} power to detect {size} in a two-sided Wald test at the "
        f"{100 * alpha:g}% level."
    )


def _costs(request: PlanRequest, total: float) -> str:
    low, high = np.min(request.cost_phase_two), np.max(request.cost_phase_two)
    each = f"{low:,.10g}" if low == high else f"{low:,.10g} to {high:,.10g}"
    budget = "" if request.budget is None else f", within a budget of {request.budget:,.0f}"
    return (
        f"At {request.cost_phase_one:,.10g} a phase-one subject and {each} a measurement, the cost is "
        f"{total:,.0f}{budget}."
    )
