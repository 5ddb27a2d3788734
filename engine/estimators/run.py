"""Running any estimator on a batch: what is the same for all of them, before and after the fit."""

from dataclasses import replace

import numpy as np

from engine.errors import listed
from engine.estimators.base import Estimates, Estimator, Options
from engine.estimators.sandwich import sandwich
from engine.estimators.separation import separating
from engine.families import CASE, NON_CASE, Gaussian
from engine.numerics.arrays import Array, dot
from engine.numerics.linalg import orthonormalizer
from engine.numerics.newton import Status
from engine.study.counts import Counts

WIDEST = 100.0
"""A standard error above this, for a column of unit size, is noise and not a result."""
Z_95 = 1.959963984540054

REASONS = {
    Status.EMPTY_CELL: "a cell had nobody measured",
    Status.SINGULAR: "the measured subjects could not separate the terms",
    Status.SEPARATION: "a coefficient was infinite",
    Status.NO_CONVERGENCE: "the fit did not converge",
    Status.MULTIPLE_ROOTS: "the equations had several roots",
    Status.NO_VARIANCE: "the variance could not be estimated",
}


def run(method: Estimator, counts: Counts, options: Options) -> Estimates:
    """Fit every replicate, on the formula's own scale. A failed replicate is NaN, with its status."""
    blocked = method.blocking_cells(counts).any(axis=(1, 2))
    coef = np.full((len(counts), counts.size), np.nan)
    covariance = np.full((*coef.shape, counts.size), np.nan)
    status = np.full(len(counts), Status.EMPTY_CELL, dtype=np.int8)
    if blocked.all():
        return Estimates(coef, covariance, status)
    rows = np.flatnonzero(~blocked) if blocked.any() else slice(None)
    with np.errstate(all="ignore"):
        fitted = _fit(method, counts.take(rows), options)
    good = fitted.status == Status.OK
    status[rows] = fitted.status
    coef[rows], covariance[rows] = fitted.coef, fitted.covariance
    if not good.all():
        coef[status != Status.OK], covariance[status != Status.OK] = np.nan, np.nan
    return fitted._replace(coef=coef, covariance=covariance, status=status)


def standard_errors(estimates: Estimates) -> Array:
    """(batch, parameters)."""
    return np.sqrt(np.einsum("bii->bi", estimates.covariance))


def intervals(estimates: Estimates) -> tuple[Array, Array]:
    """The lower and upper 95% limits."""
    if estimates.interval is not None:
        return estimates.interval[:, 0], estimates.interval[:, 1]
    half = Z_95 * standard_errors(estimates)
    return estimates.coef - half, estimates.coef + half


def explain(method: Estimator, counts: Counts, status: int) -> str:
    """Why the one study in `counts` has no estimate, and the way out."""
    layout, name = counts.layout, method.label
    if status == Status.EMPTY_CELL:
        group, stratum = np.argwhere(method.blocking_cells(counts)[0])[0]
        who = layout.model.class_names[group]
        who = who.lower() if layout.model.is_binary else f"subjects with {who}"
        where = f" in stratum {layout.stratum_names[stratum]}" if layout.model.strata else ""
        way_out = f", or use the pseudoscore {'or Bayesian ' if layout.model.is_logistic else ''}estimate"
        if not counts.measured_by_cell[0, :, stratum].any():
            way_out = ", or merge the stratum with another"
        return (
            f"No {who} were measured{where}, so {name} cannot represent the "
            f"{counts.phase_one[0, group, stratum]:,.0f} who are there. Measure at least one{way_out}."
        )
    if status in (Status.SINGULAR, Status.MULTIPLE_ROOTS):
        cause = "its equations have several roots, found from different starts"
        if status == Status.SINGULAR:
            terms = listed(layout.term_labels[i] for i in layout.aliased) or "every term"
            cause = f"the measured subjects do not determine {terms}"
        return (
            f"{name} has no estimate because the model is not identified: {cause}. Use fewer terms, or "
            "measure more cells."
        )
    if status == Status.SEPARATION:
        return (
            f"{name} has no finite estimate: {separating(counts)}. Drop or merge the terms concerned, or "
            "use the Bayesian estimate with an informative prior."
        )
    return f"{name} gave no estimate because {REASONS[Status(status)]}. Try fewer terms or another method."


def _fit(method: Estimator, counts: Counts, options: Options) -> Estimates:
    if not method.frequentist:
        return method.fit(counts, options)
    standard, basis = counts.once(_standardized)
    coef, covariance, status = method.fit(standard if method.standardize else counts, options)[:3]
    if method.standardize:
        wide = (np.einsum("bii->bi", covariance) > WIDEST**2).any(axis=1)
        status = np.where((status == Status.OK) & wide, Status.SINGULAR, status)
        coef, covariance = _restore(coef, covariance, basis, counts.family.scales)
    unusable = (np.isfinite(coef) & ~(np.einsum("bii->bi", covariance) > 0)).any(axis=1)
    status = np.where((status == Status.OK) & unusable, Status.NO_VARIANCE, status)
    if counts.layout.model.case_control:
        # Schill, §3.6. Fixing the numbers of cases and controls takes their variance out of the intercept.
        totals = counts.phase_one.sum(axis=2)
        coef[:, 0] -= np.log(totals[:, CASE] / totals[:, NON_CASE])
        covariance[:, 0, 0] -= np.minimum((1 / totals).sum(axis=1), covariance[:, 0, 0])
    return Estimates(coef, covariance, status)


def _standardized(counts: Counts) -> tuple[Counts, Array]:
    """The counts with orthonormal columns and an outcome of unit SD, and the map back to the parameters.

    Tolerances then mean the same whatever the units of the data.
    """
    shared, _, terms = counts.design.shape
    basis = np.zeros((shared, counts.size, counts.size))
    basis[:, :terms, :terms] = change = orthonormalizer(counts.design)
    arm_design = None if counts.arm_design is None else counts.arm_design @ change[:, None]
    standard = replace(counts, design=counts.design @ change, arm_design=arm_design)
    if not isinstance(counts.family, Gaussian):
        return standard, basis
    total = counts.measured.sum()
    mean = dot(counts.measured, counts.outcome).sum() / total
    unit = float(np.sqrt(dot(counts.measured, (counts.outcome - mean) ** 2).sum() / total)) or 1.0
    basis[:, terms, terms] = 1
    family = Gaussian(tuple(cut / unit for cut in counts.family.cuts))
    scaled = replace(
        standard,
        family=family,
        outcome=counts.outcome / unit,
        unmeasured_outcome=counts.unmeasured_outcome / unit,
    )
    return scaled, basis * unit


def _restore(coef: Array, covariance: Array, basis: Array, scales: int) -> tuple[Array, Array]:
    """Undo `_standardized`, and turn log σ into σ."""
    if scales:
        slope = np.ones_like(coef)
        slope[:, -1] = np.exp(coef[:, -1])
        coef = np.column_stack([coef[:, :-1], slope[:, -1]])
        covariance = covariance * slope[:, :, None] * slope[:, None]
    return (basis @ coef[..., None])[..., 0], sandwich(basis, covariance)
