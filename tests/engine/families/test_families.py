import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from engine.families import FAMILIES, Gaussian
from tests.support import jacobian

LINKS = {family.link_name: family for family in FAMILIES["binomial"]}
NORMAL = Gaussian((-0.5, 1.0))
CASES = {
    **{name: (family.density, [0.0, 1.0], 1) for name, family in LINKS.items()},
    "poisson": (FAMILIES["poisson"][0].density, [0.0, 3.0], 1),
    "normal": (NORMAL.density, [-2.0, 0.3], 2),
    "normal classes": (NORMAL.class_density, [0.0, 1.0, 2.0], 2),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("eta", [-6.0, -0.7, 0.4, 2.5])
def test_derivatives_match_finite_differences(name, eta):
    density, outcomes, size = CASES[name]

    def at(point):
        return density(np.array(outcomes), point[:1], point[1:] if size == 2 else None)

    point = np.array([eta, -0.2])[:size]
    assert_allclose(
        np.array(at(point).score).T, jacobian(lambda p: at(p).log_density, point), rtol=1e-5, atol=1e-8
    )
    second = -jacobian(lambda p: np.array(at(p).score), point)
    for information, (i, j) in zip(at(point).information, [(0, 0), (0, 1), (1, 1)], strict=False):
        assert_allclose(np.broadcast_to(information, len(outcomes)), second[i, :, j], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("link", "cdf"),
    [("logit", stats.logistic.cdf), ("probit", stats.norm.cdf), ("cloglog", stats.gumbel_l.cdf)],
)
def test_links_are_scipys_distribution_functions(link, cdf):
    eta, family = np.linspace(-5, 2, 9), LINKS[link]
    assert_allclose(
        np.exp(family.density(np.array([[0.0], [1.0]]), eta, None).log_density), [1 - cdf(eta), cdf(eta)]
    )
    assert_allclose(family.link(family.mean(eta)), eta, atol=1e-9)


def test_class_probabilities_keep_their_digits_far_in_a_tail():
    found = NORMAL.class_density(np.array([0.0, 2.0]), np.array([30.0, -30.0]), np.zeros(1)).log_density
    assert_allclose(found, [stats.norm.logcdf(-30.5), stats.norm.logsf(31)])
