"""Dents, bumps and waviness, found without a nominal."""

from dataclasses import replace

import numpy as np
import pytest
from inspection_parts import measured, on_part, only

from mirror_recon.arrays import norm, unit
from mirror_recon.inspection.defects.search import find_defects
from mirror_recon.inspection.verdict import inspect
from mirror_recon.simulation.scenes import PARTS, dent_height, freeform_height, sheet


def flawed(flaw):
    part = sheet(lambda x, y: freeform_height(x, y) + flaw(x, y))
    return part, find_defects(measured(part)).defects


@pytest.mark.parametrize("seed", range(2))
def test_dents_and_bumps_of_many_sizes(seed):
    rng = np.random.default_rng(seed)
    places = np.array([[-0.055, -0.03], [0.055, -0.03], [-0.055, 0.03], [0.055, 0.03]]) + rng.uniform(
        -0.005, 0.005, (4, 2)
    )
    depths, diameters = (
        rng.choice([-1, 1], 4) * rng.uniform(5e-6, 30e-6, 4),
        rng.permutation([0.004, 0.007, 0.012, 0.022]),
    )
    planted = list(zip(places, depths, diameters, strict=True))
    part, defects = flawed(lambda x, y: sum(dent_height(x, y, *dent) for dent in planted))
    assert len(defects) == 4
    for place, depth, diameter in planted:
        (found,) = (defect for defect in defects if norm(on_part(part, defect.position)[:2] - place) < 3e-4)
        assert found.kind == ("dent" if depth > 0 else "bump")
        assert (found.height, found.diameter) == pytest.approx((-depth, diameter), rel=0.12)


@pytest.mark.parametrize(
    ("flaw", "count"),
    [
        (lambda x, y: -1e-5 * np.maximum(1 - (x**2 + y**2) / 0.006**2, 0), 1),
        (lambda x, y: dent_height(x / 2.5, y, (0, 0), 1e-5, 0.007), 1),
        (lambda x, y: dent_height(x, y, (0.093, 0), 1e-5, 0.008), 1),
        (lambda x, y: dent_height(np.abs(x), y, (0.007, 0), 1e-5, 0.008), 2),
    ],
    ids=["left by a ball", "oblong", "at the edge", "two side by side"],
)
def test_other_dents(flaw, count):
    assert [defect.height for defect in flawed(flaw)[1]] == [pytest.approx(-1e-5, rel=0.2)] * count


@pytest.mark.parametrize(("wavelength", "height"), [(0.005, 2e-6), (0.008, 2e-6), (0.013, 3e-6), (0.022, 6e-6)])
def test_waviness(wavelength, height):
    (found,) = flawed(lambda x, y: height / 2 * np.sin(2 * np.pi * (0.8 * x + 0.6 * y) / wavelength))[1]
    assert found.kind == "waviness"
    assert (found.wavelength, found.height) == pytest.approx((wavelength, height), rel=0.25)
    assert found.diameter > 0.12


def test_a_wavy_patch_is_located():
    part, (found,) = flawed(lambda x, y: 2e-6 * np.sin(y * 900) * np.exp(-((x - 0.03) ** 2 + y**2) / 0.03**2))
    assert norm(on_part(part, found.position)[:2] - (0.03, 0)) < 0.005
    assert 0.03 < found.diameter < 0.1


@pytest.mark.parametrize("name", ["freeform", "panel", "flat", "ball", "two_balls"])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_holes_and_specks_are_not_taken_for_relief(name, noise):
    scan, rng = measured(name, (240, 180), noise), np.random.default_rng(1)
    normals, keep = scan.normals.copy(), rng.random(len(scan.points)) > 0.03
    normals[::211] = unit(normals[::211] + rng.normal(0, 0.02, normals[::211].shape))
    for centre in rng.choice(scan.pixels, 12):
        keep &= norm(scan.pixels - centre) > rng.uniform(1, 7)
    found = find_defects(only(replace(scan, normals=normals, slope_sigma=scan.slope_sigma / 3), keep))
    # The balls are so small here that no pixel is sure to see the display. That prevents a pass by itself.
    assert (found.marginal_share > 0.5) == (name == "two_balls")
    assert {(defect.kind, defect.height) for defect in found.defects} == (
        set() if name == "two_balls" else {("gap", 0)}
    )


def test_a_fold_is_one_line_and_no_row_of_dents():
    part, (found,) = flawed(lambda x, y: -0.002 * np.hypot(x + 0.3 * y, 0.002))
    assert (found.kind, found.length) == ("run", pytest.approx(0.146, rel=0.15))
    assert abs(on_part(part, found.position) @ (1, 0.3, 0)) < 0.002


def test_a_round_terrace_is_one_defect():
    part, (found,) = flawed(lambda x, y: 2e-5 * np.tanh((np.hypot(x, y) - 0.04) / 0.003))
    assert 1e-5 < abs(found.height) < 4e-5
    assert norm(on_part(part, found.position)[:2]) < 0.045


def test_the_limit_on_height_decides_without_a_nominal():
    dented = measured(PARTS["dented"])
    assert [inspect(dented, defect_height=limit).verdict for limit in (5e-6, 20e-6, None)] == [
        "fail",
        "pass",
        "undecided",
    ]
    assert inspect(dented, tolerance=20e-6).verdict == "undecided"
    assert inspect(measured("freeform", slope_sigma=5e-3), defect_height=2e-6).verdict == "undecided"
