"""Gauss rules that stand in for many weighted values with a few."""

import numpy as np

from engine.numerics.arrays import Array, ratio


def gauss_rule(group: Array, values: Array, weights: Array, groups: int, order: int) -> tuple[Array, Array]:
    """For each group, `order` nodes and weights with the same first 2 × order − 1 moments.

    The weights are never negative, and a group of at most `order` distinct values is kept exactly.
    Stieltjes's recurrence gives the Jacobi matrix, and its eigenvectors the rule (Golub and Welsch).
    Both results are (groups, order); an empty group has zero weights.
    """
    used, group = np.unique(group, return_inverse=True)

    def total(terms: Array) -> Array:
        return np.bincount(group, weights * terms, minlength=len(used))

    size = total(np.ones_like(values))
    centre = ratio(total(values), size)
    values = values - centre[group]
    spread = np.sqrt(ratio(total(values**2), size))
    values = ratio(values, spread[group])
    jacobi = np.zeros((len(used), order, order))
    previous, current, link = np.zeros_like(values), np.ones_like(values), np.zeros(len(used))
    for i in range(order):
        jacobi[:, i, i] = ratio(total(values * current**2), size)
        if i + 1 < order:
            following = (values - jacobi[group, i, i]) * current - link[group] * previous
            link = np.sqrt(ratio(total(following**2), size))
            link[link < 1e-7] = 0.0
            jacobi[:, i + 1, i] = link
            previous, current = current, ratio(following, link[group])
    points, vectors = np.linalg.eigh(jacobi)
    nodes, masses = np.zeros((groups, order)), np.zeros((groups, order))
    nodes[used] = centre[:, None] + spread[:, None] * points
    masses[used] = size[:, None] * vectors[:, 0] ** 2
    return nodes, masses
