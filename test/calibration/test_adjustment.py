from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.calibration.adjustment.bundle_adjustment import linearise
from mirror_recon.calibration.adjustment.outliers import consistent
from mirror_recon.calibration.adjustment.tiling import cover, single_samples
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.rig.parameters import Unknowns, moved
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace, trace_points


@pytest.mark.parametrize("tiled", [False, True])
def test_the_gradient_is_the_derivative_of_the_cost_for_every_unknown(tiled):
    scene = bench_scene(image_size=(48, 36))
    scene = replace(scene, camera=replace(scene.camera, distortion=(-0.2, 0.1, 1e-3, -2e-3, 0)), bow=(3e-4, 1e-4, 0))
    samples, rig = condense(trace(scene).observed(2e-5, np.random.default_rng(0))), scene.calibration
    chosen, scale = consistent(samples, rig)
    patches = cover(samples, chosen, rig, 2 * scale) if tiled else single_samples(samples, chosen)
    assert any(some.held.shape[1] > 1 for some in patches) == tiled
    unknowns = Unknowns(frozenset(block.name for block in rig.blocks))
    state = linearise(patches, rig, unknowns, 10 * scale)
    for unknown in unknowns.basis(rig).T:
        step = unknown / np.sqrt(unknown @ state.hessian @ unknown)
        ahead, behind = (linearise(patches, moved(rig, s * step), unknowns, 10 * scale).cost for s in (1, -1))
        assert (ahead - behind) / 4 == pytest.approx(state.gradient @ step, abs=0.01)
        assert (ahead + behind) / 2 - state.cost == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("part", "size", "noise", "outliers"),
    [("ball", (640, 480), 2e-5, 0), ("ball", (640, 480), 2e-5, 0.05), ("freeform", (1000, 750), 2e-6, 0)],
)
def test_cell_means_have_the_noise_that_they_state_and_no_bias_from_curvature(part, size, noise, outliers):
    scene = bench_scene(part, size)
    samples = condense(trace(scene).observed(noise, np.random.default_rng(0), outliers))
    assert np.nanmedian(samples.sigma) < 0.6 * noise
    assert (np.isfinite(samples.seen.display_xy).sum(-1) != 1).all()
    rays = scene.camera.rays(samples.seen.pixels)
    depth, normals = scene.part.hit(rays)
    exact = trace_points(scene.calibration, scene.display.size_m, samples.seen.pixels, rays * depth[:, None], normals)
    error = (samples.seen.display_xy - exact.correspondences.display_xy) / samples.sigma[..., None]
    error = error[np.isfinite(error[..., 0])]
    assert np.mean(np.abs(error) > 6) < 1e-3
    error = error[(np.abs(error) < 6).all(1)]
    assert error.std(0) == pytest.approx(1, abs=0.1)
    assert error.mean(0) == pytest.approx(0, abs=0.04)


def test_a_lens_that_has_no_ray_for_the_samples_does_not_fit_them():
    scene = bench_scene(image_size=(48, 36))
    samples = condense(trace(scene).observed(2e-5, np.random.default_rng(0)))
    patches, unknowns = single_samples(samples, np.arange(len(samples))), Unknowns(frozenset())
    folded = replace(scene.calibration, camera=replace(scene.camera, distortion=(-1e4, 0, 0, 0, 0)))
    with np.errstate(all="ignore"):
        assert (
            linearise(patches, folded, unknowns, 1).cost > 10 * linearise(patches, scene.calibration, unknowns, 1).cost
        )
