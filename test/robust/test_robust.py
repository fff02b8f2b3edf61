import numpy as np
import pytest

from mirror_recon.robust.levenberg_marquardt import Quadratic, Schedule, levenberg_marquardt
from mirror_recon.robust.multistart import minimise
from mirror_recon.robust.reweighting import reweighted_fit
from mirror_recon.robust.scale import robust_scale


def rosenbrock(points):
    x, y = points.T
    residuals = np.stack([100 * (y - x * x), 1 - x], 1)
    jacobian = np.stack([-200 * x, 100 + 0 * x, 0 * x - 1, 0 * x], 1).reshape(-1, 2, 2)
    curvatures, axes = np.linalg.eigh(jacobian.transpose(0, 2, 1) @ jacobian)
    gradient = np.einsum("brp,br->bp", jacobian, residuals)
    return Quadratic(points, np.square(residuals).sum(1), gradient, curvatures, axes, np.ones(len(points)))


def test_corrections_follow_a_curved_valley_in_fewer_steps():
    starts = np.random.default_rng(0).uniform(-3, 3, (20, 1)) ** [1, 2]

    def solved(corrections, steps):
        schedule = Schedule(enough=1e-16, least_damping=1e-9, growth=10, corrections=corrections, correction_damping=1)
        found, _ = levenberg_marquardt(
            lambda points: (rosenbrock(points), lambda at, step: rosenbrock(at + step)),
            starts,
            np.full(len(starts), 1e-3),
            schedule,
            steps,
        )
        return np.sum(np.abs(found - 1).max(1) < 1e-6)

    assert solved((10, 10), 30) == len(starts) > solved((), 30)


def test_many_starts_find_a_circle_among_outliers():
    rng = np.random.default_rng(0)
    points = np.array([0.3, -0.2]) + 0.8 * np.c_[np.cos(angles := rng.uniform(0, 2, 60)), np.sin(angles)]
    points[:10] = rng.normal(size=(10, 2))

    def residuals(circles):
        return (np.linalg.norm(points - circles[:, None, :2], axis=-1) - circles[:, 2:])[None]

    found, quality = minimise(residuals, rng.normal(size=(6, 3)), 40)
    assert found[0] == pytest.approx([0.3, -0.2, 0.8], abs=1e-6)
    assert (np.diff(quality) >= 0).all()


@pytest.mark.parametrize("power", [1, 2])
def test_reweighting_ignores_outliers_in_each_problem_of_a_batch(power):
    rng = np.random.default_rng(power)
    design, true = rng.normal(size=(5, 200, 3)), rng.normal(size=(5, 3, 2))
    targets = design @ true + rng.normal(0, 1e-3, (5, 200, 2))
    targets[:, :40] += rng.normal(3, 1, (5, 40, 2))
    assert reweighted_fit(design, targets, 10, power=power)[0] == pytest.approx(true, abs=5e-4)


@pytest.mark.parametrize("dof", [1, 3, 50])
def test_the_scale_is_that_of_the_inliers(dof):
    chi2 = 2.0**2 * np.random.default_rng(dof).chisquare(dof, 20_000)
    chi2[:200], chi2[200:400] = 1e9, np.nan
    assert robust_scale(chi2, dof) == pytest.approx(2, rel=0.04)
