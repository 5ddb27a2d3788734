"""A plan in words, for a study protocol."""

import math

import numpy as np

from engine.numerics.arrays import Array
from engine.planning.precision import power
from engine.planning.problem import Problem
from engine.planning.request import PlanRequest

MOST_CELLS_LISTED = 12


def protocol_paragraph(problem: Problem, sizes: Array, alpha: float) -> str:
    """The design, assumptions, estimator and power."""
    population, method = problem.population, problem.method
    layout, effect, se = population.layout, population.truth[problem.term], float(problem.se(sizes))
    cells = "; ".join(
        f"{n:,} of {size:,} ({name})"
        for n, size, name in zip(sizes, problem.upper, layout.cell_names, strict=True)
    )
    if len(sizes) > MOST_CELLS_LISTED:
        cells = f"from {sizes.min():,} to {sizes.max():,} in each of {len(sizes)} cells, as tabulated"
    earlier = f", including {problem.already.sum():,} from earlier waves" if problem.already.any() else ""
    targets = ", ".join(
        label for label, weight in zip(layout.term_labels, problem.weights, strict=True) if weight
    )
    criterion = (
        "variance"
        if problem.weights.max() == 1
        else "generalized variance"
        if problem.determinant
        else "weighted variance"
    )
    model = f"{layout.model.family.link_name}-link binomial" if layout.model.is_binary else "normal linear"
    model = "logistic" if layout.model.is_logistic else model
    size = (
        f"an odds ratio of {math.exp(effect):.3g}"
        if layout.model.is_logistic and abs(effect) < 50
        else f"a coefficient of {effect:.3g}"
    )
    return (
        "We will use a two-phase design. Phase one is a "
        f"{'case-control sample' if layout.model.case_control else 'cohort'} of {population.size:,} "
        f"subjects. At phase two, {', '.join(map(layout.model.labels.variable, layout.model.phase_two))} "
        f"will be measured on {sizes.sum():,} subjects{earlier}, sampled at random within cells of outcome "
        f"and stratum: {cells}. This allocation minimises the expected {criterion} of the estimate for "
        f"{targets}. The {model} model {layout.model.formula.text} will be fitted by the method "
        f"'{method.label}' ({method.citation}). The calculation rests on {population.description}. For "
        f"{layout.term_labels[problem.term]}, the expected standard error of the coefficient is {se:.3g}, "
        f"counting both phases, which gives {min(power(effect, se, alpha), 0.999):.1%} power to detect "
        f"{size} in a two-sided Wald test at the {100 * alpha:g}% level."
    )


def cost_sentence(request: PlanRequest, total: float) -> str:
    """The costs that were assumed, and what the plan comes to."""
    costs = sorted(set(np.ravel(request.cost_phase_two)))
    each = f"{costs[0]:,.10g}" + f" to {costs[-1]:,.10g}" * (len(costs) > 1)
    budget = "" if request.budget is None else f", within a budget of {request.budget:,.0f}"
    return (
        f"At {request.cost_phase_one:,.10g} a phase-one subject and {each} a measurement, the cost is "
        f"{total:,.0f}{budget}."
    )
