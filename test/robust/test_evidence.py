import numpy as np
import pytest

from mirror_recon.robust.evidence import Group, inverse, likely_sigmas, with_priors

COUNT = 60


def width_from(true_sigma, noise, upper=False):
    rng = np.random.default_rng(0)
    data = rng.normal(0, true_sigma, COUNT) + rng.normal(0, noise, COUNT)
    group = Group(np.eye(COUNT), np.zeros(COUNT), np.ones((1, COUNT)))
    return likely_sigmas(np.eye(COUNT) / noise**2, -data / noise**2, [group], upper=upper)[0][0]


@pytest.mark.parametrize("true_sigma", [0.01, 1, 50])
def test_the_data_set_the_width(true_sigma):
    assert width_from(true_sigma, 1e-3) == pytest.approx(true_sigma, rel=0.25)


def test_a_flaw_that_is_ruled_out_keeps_the_size_that_could_hide_in_the_noise():
    assert 1e-4 < width_from(0, 1e-3) < 1e-3


def test_a_flaw_that_the_data_do_not_see_keeps_its_usual_size():
    assert width_from(1, 1e5) == pytest.approx(1, rel=0.05)


def test_the_upper_bound_lies_as_far_above_the_width_as_the_data_leave_it_open():
    # The sigma of 60 numbers is known to 1 / sqrt(120). The bound may lie higher, by less than the widths' spacing.
    assert 1.09 < width_from(1, 1e-3, upper=True) / width_from(1, 1e-3) < 1.155
    assert width_from(0, 1e-3, upper=True) > 1.2 * width_from(0, 1e-3)
    assert width_from(1, 1e5, upper=True) == pytest.approx(3)


@pytest.mark.parametrize("correlated", [True, False])
def test_what_is_seen_tells_of_the_rest_only_in_a_field_whose_terms_are_correlated(correlated):
    rng = np.random.default_rng(0)
    in_pairs = np.linalg.cholesky(np.kron(np.eye(COUNT // 2), [[1, 0.99], [0.99, 1]]))
    kinds = np.array([np.eye(COUNT), in_pairs])
    true = kinds[int(correlated)] @ rng.normal(size=COUNT)
    hessian = np.diag(1e6 * (np.arange(COUNT) > 0))
    group, gradient = Group(np.eye(COUNT), np.zeros(COUNT), kinds), -hessian @ true
    total, pull = with_priors(hessian, gradient, [group], likely_sigmas(hessian, gradient, [group]))
    assert -(inverse(total) @ pull)[0] == pytest.approx(0.99 * true[1] * correlated, abs=1e-3)
    assert inverse(total)[0, 0] ** 0.5 == pytest.approx(0.14 if correlated else 1, rel=0.3)
