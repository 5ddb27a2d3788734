import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine.numerics import linalg
from engine.numerics.quadrature import gauss_rule
from engine.numerics.segments import Segments


@pytest.mark.parametrize("batch", [3, 200])
def test_solve_matches_lapack_and_a_singular_replicate_disturbs_no_other(batch):
    generator = np.random.default_rng(0)
    root, right = generator.normal(size=(batch, 5, 9)), generator.normal(size=(batch, 5, 2))
    root[1, 4] = root[1, 0]
    matrix, others = root @ root.swapaxes(1, 2), np.arange(batch) != 1
    solved = linalg.solve(matrix, right)
    assert np.isnan(solved[1]).all()
    assert_allclose(solved[others], np.linalg.solve(matrix[others], right[others]), rtol=1e-8)


def test_woodbury_equals_the_dense_solve():
    generator = np.random.default_rng(0)
    group = np.array([2, 2, 2, 0, 0, 3, 3])
    diagonal, factors, right = (
        generator.random((1, 7)) + 1,
        generator.normal(size=(1, 2, 7)),
        generator.normal(size=(1, 7, 3)),
    )
    dense = np.diag(diagonal[0]) + factors[0].T @ factors[0] * (group[:, None] == group)
    assert_allclose(Segments(group, 4).solve(diagonal, factors, right)[0], np.linalg.solve(dense, right[0]))


@pytest.mark.parametrize("groups", [5, 50])
def test_segment_sums_equal_bincount(groups):
    generator = np.random.default_rng(0)
    group, values = np.sort(generator.integers(groups, size=60))[::-1], generator.normal(size=60)
    assert_allclose(Segments(group, groups).sum(values), np.bincount(group, values, minlength=groups))


def test_three_gauss_nodes_keep_five_moments_even_with_ties_or_one_value():
    generator = np.random.default_rng(0)
    group = np.repeat([0, 1, 2], [50, 6, 1])
    values = np.concatenate([generator.exponential(size=50), [1, 1, 1, 2, 2, 2], [7]])
    weights = generator.random(len(values))
    nodes, masses = gauss_rule(group, values, weights, 4, 3)
    assert (masses >= 0).all()
    for power in range(6):
        assert_allclose(
            (masses * nodes**power).sum(axis=1), np.bincount(group, weights * values**power, minlength=4)
        )
