"""A photographed good part as the nominal."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from inspection_parts import measured, on_part

from mirror_recon import BadInputError, Pose, inspect, measure
from mirror_recon.inspection.reference_scan import ReferenceScan
from mirror_recon.simulation.coupons import Coupon, Flaw
from mirror_recon.simulation.scenes import freeform_height, sheet

SATIN, LOGO = Flaw("matt spot", (0.025, 0.015), 0.016, 0.4), Flaw("matt spot", (-0.01, -0.022), 0.008, 0.5)
BOSS = Flaw("bump", (0.03, -0.02), 0.008, 20e-6)
LIMITS = {"tolerance": 1e-5, "defect_height": 3e-6, "defect_size": 1e-3}


@dataclass(frozen=True)
class Placed(Coupon):
    shift: float = 0.0

    @property
    def part(self):
        motion = Pose.from_rotvec([0, 0, 8 * self.shift], [self.shift, self.shift / 3, 0])
        return replace(super().part, camera_from_part=super().part.camera_from_part @ motion)


GOOD = Placed((SATIN, LOGO, BOSS), holes=((-0.03, 0.01, 0.008),), peel=0.1e-6, blotches=0.1, speckle=0.03)


def scanned(coupon):
    return measure(coupon.correspondences(), coupon.scene.calibration)


@pytest.fixture(scope="module")
def good():
    return scanned(GOOD)


@pytest.fixture(scope="module")
def reference(good):
    return ReferenceScan(good)


def test_another_good_part_passes_with_its_hole_its_boss_and_its_satin_marks(reference):
    scan = scanned(replace(GOOD, seed=1, shift=1.3e-3))
    found = inspect(scan, reference, **LIMITS)
    assert (found.verdict, found.defects, found.warnings) == ("pass", (), ())
    assert found.comparison.summary.rms < 5e-7
    dull = replace(scan, record=replace(scan.record, contrast=scan.record.contrast / 2))
    assert "50 % of the reference's contrast" in " ".join(inspect(dull, reference, **LIMITS).reasons)


def test_what_differs_from_the_reference_is_found(reference):
    scratch, dent = Flaw("scratch", SATIN.place, 0.3e-3, 1.0, 0.008), Flaw("dent", (0, 0.01), 4e-3, 6e-6)
    chip = Flaw("broken outline", (-0.055, -0.04), 0.012)
    coupon = replace(GOOD, flaws=(SATIN, BOSS, scratch, dent, chip), holes=(), seed=2, shift=-0.7e-3)
    found = inspect(scanned(coupon), reference, **LIMITS)
    places = {defect.kind: on_part(coupon.part, defect.position)[:2] for defect in found.defects}
    wanted = {"matt spot": SATIN.place, "missing mark": LOGO.place, "dent": dent.place, "missing hole": (-0.03, 0.01)}
    assert found.verdict == "fail" and len(found.defects) == 5 and places.keys() == {*wanted, chip.kind}
    assert all(np.allclose(places[kind], place, atol=1e-3) for kind, place in wanted.items())


def test_mirror_where_the_reference_was_not_lit_is_no_defect():
    part = sheet(lambda x, y: 3 * freeform_height(x, y))
    tilted = replace(part, camera_from_part=part.camera_from_part @ Pose.from_rotvec([0.04, 0, 0]))
    first, second = (measured(one, (240, 180)) for one in (part, tilted))
    found = inspect(second, ReferenceScan(first), defect_size=1e-3, min_coverage=0)
    assert found.defects == () and any("past what was lit" in text for text in found.unchecked)


def test_a_doubtful_scan_is_no_reference(good):
    with pytest.raises(BadInputError, match=r"cannot serve as a reference\. It moved"):
        ReferenceScan(replace(good, doubts=("It moved.",)))
