"""A design at every point of a support, as a few products of the subject's part and the point's."""

from collections.abc import Callable

import numpy as np

from engine.errors import InputError
from engine.estimators.cohort.mixture import Block
from engine.numerics.arrays import Array
from engine.study.subjects import Subjects, Values

PROBES = 24
MOST_PRODUCTS = 10
At = Callable[[Array, Array], Values]
"""The expensive values of some rows at some points."""


def probe(subjects: Subjects, rows: Array, at: At, points: int) -> Array:
    """The design of a few varied rows at every point, (points, probes, terms)."""
    spread = np.linspace(0, len(rows) - 1, PROBES).astype(np.intp)
    probes = rows[np.unique(np.concatenate([spread, np.abs(subjects.known[rows]).argmax(axis=0)]))]
    every = np.tile(probes, points)
    return subjects.design(every, at(every, np.repeat(np.arange(points), len(probes)))).reshape(
        points, len(probes), -1
    )


def design_blocks(subjects: Subjects, rows: Array, at: At, points: int) -> list[Block]:
    """Each column at any point is a fixed mix of that column at a few points, usually one."""
    table = probe(subjects, rows, at, points)
    designs: dict[int, Array] = {}
    groups: dict[bytes, tuple[Array, list[Array], list[int]]] = {}
    for term in range(table.shape[2]):
        chosen = _spanning_rows(table[..., term])
        if len(chosen) > MOST_PRODUCTS:
            raise InputError(
                f"The term '{subjects.layout.terms[term]}' mixes expensive and phase-one variables too "
                "closely. Make it a column of its own, or use raking."
            )
        for point, mix in zip(
            chosen, np.linalg.lstsq(table[chosen, :, term].T, table[..., term].T)[0], strict=True
        ):
            if point not in designs:
                designs[point] = subjects.design(rows, at(rows, np.full(len(rows), point)))
            _, columns, terms = groups.setdefault((mix.round(9) + 0.0).tobytes(), (mix, [], []))
            columns.append(designs[point][:, term])
            terms.append(term)
    return [Block(np.column_stack(columns), mix, np.array(terms)) for mix, columns, terms in groups.values()]


def _spanning_rows(matrix: Array) -> list[int]:
    rest, chosen = matrix.copy(), list[int]()
    floor = 1e-18 * (matrix**2).sum(axis=1).max()
    while (sizes := (rest**2).sum(axis=1)).max() > floor and len(chosen) <= MOST_PRODUCTS:
        chosen.append(int(sizes.argmax()))
        rest -= np.outer(rest @ rest[chosen[-1]], rest[chosen[-1]]) / sizes.max()
    return chosen or [0]
