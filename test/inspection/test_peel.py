"""Orange peel, on textures of known spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from inspection_parts import measured, on_part, only

from mirror_recon import Camera, Measurement, Recipe, inspect
from mirror_recon.arrays import norm, unit
from mirror_recon.inspection.peel import BANDS, measure_peel
from mirror_recon.inspection.recipe.areas import Area
from mirror_recon.inspection.recipe.recipe import Limits, PeelLimits, Zone
from mirror_recon.simulation.scenes import PARTS, freeform_height, sheet
from mirror_recon.simulation.waves import Waves

PART = PARTS["freeform"]


def texture(seed, heights):
    """Waves all through each band, with this RMS height in it."""
    rng = np.random.default_rng(seed)
    spans = {name: np.multiply(BANDS[name], (1.1, 0.9)) for name in heights}
    return {name: Waves.random(rng, 12, spans[name], 0.5).times(height) for name, height in heights.items()}


def textured(waves, pixel, size=(400, 300), noise=1e-4, seed=0, gain=lambda xy: 1):
    """The freeform seen obliquely, by pixels of this size that each average the slope over their area."""
    camera, rng = Camera.centred(size, 0.7 / pixel), np.random.default_rng(seed)
    part, pixels = sheet(freeform_height), camera.all_pixels()
    depth, normals = part.hit(camera.rays(pixels))
    hit = np.isfinite(depth)
    pixels, points, normals = pixels[hit], camera.rays(pixels[hit]) * depth[hit, None], normals[hit]
    slopes = 0
    for offset in np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 12**0.5:  # Gauss's points
        rays = camera.rays(pixels + offset)
        xy = on_part(part, rays * ((points * normals).sum(1) / (rays * normals).sum(1))[:, None])[:, :2]
        slopes += gain(xy) * sum(band.gradient(xy) for band in waves.values()) / 4
    normals = normals - slopes @ part.camera_from_part.rotation[:, :2].T + rng.normal(0, noise, points.shape)
    ones, rig = np.ones(len(points)), replace(measured("flat", (16, 12)).calibration, camera=camera)
    # The stated noise is too low on purpose.
    figures = 1e-7 * ones, 1e-7 * ones, noise / 2 * ones, ones, 3 * ones.astype(int), 0 * ones.astype(int)
    return Measurement(pixels, points, unit(normals), *figures, rig, "surface", True)


def slope_of(waves):
    return float(np.sqrt(np.sum(np.square(waves.amplitudes * norm(waves.vectors))) / 2))


@pytest.mark.parametrize(
    ("pixel", "heights", "left_out"),
    [
        (0.08e-3, {"0.3-1": 10e-9, "1-3": 50e-9}, "3-10"),
        (0.55e-3, {"3-10": 100e-9, "10-30": 400e-9}, "1-3"),
    ],
    ids=["fine", "coarse"],
)
def test_each_band_is_right_to_a_tenth_under_noise_as_strong_as_the_texture(pixel, heights, left_out):
    waves = texture(0, heights)
    scan = textured(waves, pixel)
    dropped = np.random.default_rng(0).random(len(scan.points)) < 0.005
    peel = measure_peel(only(scan, ~dropped))
    assert {band.name: band.height for band in peel.bands} == pytest.approx(heights, rel=0.1)
    assert [band.slope for band in peel.bands] == pytest.approx([slope_of(one) for one in waves.values()], rel=0.1)
    assert ("too small" if pixel < 1e-4 else "cannot resolve") in peel.left_out[left_out]


@pytest.mark.parametrize("part", ["freeform", "two_balls"])
def test_form_and_noise_are_no_texture(part):
    bands = measure_peel(measured(part, (400, 300), slope_sigma=1e-4)).bands
    assert bands and all(band.height < 0.003 * BANDS[band.name][0] / 1e3 for band in bands)


def test_zones_have_their_own_figures_and_limits_and_an_unresolved_band_cannot_pass():
    scan = textured(texture(1, {"3-10": 100e-9}), 0.7e-3, (300, 220), 3e-5, gain=lambda xy: 1 + (xy[:, :1] > 0))
    right = Area("right", np.array([[0, -1, -1], [1, 1, 1]]))

    def judged(limit, band="3-10"):
        zone = Zone(right, Limits(peel={band: PeelLimits(limit)}))
        limits = Limits(defect_height=1e-5, peel={"3-10": PeelLimits(150e-9)})
        return inspect(scan, recipe=Recipe(limits=limits, zones=(zone,), camera_from_part=PART.camera_from_part))

    found = judged(150e-9)
    assert (found.verdict, len(found.reasons)) == ("fail", 1) and "in zone right" in found.reasons[0]
    bands = [finish.peel.bands[0] for finish in found.orange_peel]
    assert [band.height for band in bands] == pytest.approx([100e-9, 200e-9], rel=0.1)
    assert [np.nanmedian(band.local_height) for band in bands] == pytest.approx([100e-9, 200e-9], rel=0.15)
    assert (judged(bands[1].height).verdict, judged(300e-9).verdict) == ("undecided", "pass")
    assert any("cannot resolve" in text for text in judged(1e-6, "1-3").warnings)
