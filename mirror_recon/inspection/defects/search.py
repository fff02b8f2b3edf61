"""Find all of a scan's flaws: in its slopes, in its gloss, and in what it should have measured and did not."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array, norm, side_by_side
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.dents import find_dents
from mirror_recon.inspection.defects.expectation import Expectation
from mirror_recon.inspection.defects.gloss import Gloss
from mirror_recon.inspection.defects.ledger import Ledger
from mirror_recon.inspection.defects.marks import Mark, find_marks
from mirror_recon.inspection.defects.masks import grown
from mirror_recon.inspection.defects.pyramid import Level, finest_level, pyramid
from mirror_recon.inspection.defects.sorting import SURE_HEIGHT, Sorter
from mirror_recon.inspection.defects.waviness import find_waviness
from mirror_recon.inspection.form.comparison import Comparison
from mirror_recon.inspection.form.nominal import Nominal

_FEWEST_POINTS = 200


class Search(NamedTuple):
    """What the search of a part found. The images are of the camera's size, and None for scattered points.

    Attributes:
        defects: Highest first, and then longest.
        least_height: Metres that a small dent needs to be found. Infinite if the scan could not be searched.
        status: (H, W) each pixel's `Status`.
        missing: (H, W) the pixels that the rig should have measured, and did not.
        stray_share: Of the pixels that it should have measured, those that are missing outside all defects.
        marginal_share: Of the measured pixels clear of any edge, those that it could as well have missed.
        marginal: The indices of their points.
    """

    defects: tuple[Defect, ...] = ()
    least_height: float = np.inf
    status: Array | None = None
    missing: Array | None = None
    stray_share: float = 0.0
    marginal_share: float = 0.0
    marginal: Array | None = None


def find_defects(
    measurement: Measurement, nominal: Nominal | None = None, comparison: Comparison | None = None
) -> Search:
    """Search a dense scan. What the `nominal` has too, where the `comparison` put it, is design and no defect."""
    if not measurement.dense or len(measurement.points) < _FEWEST_POINTS:
        return Search()
    record = measurement.record or _bare_record(measurement)
    with np.errstate(invalid="ignore", divide="ignore"):
        if nominal and comparison:
            expected = Expectation.of_nominal(measurement, record, nominal, comparison.camera_from_nominal)
        else:
            expected = Expectation.of_scan(measurement, record)
        raster = expected.raster
        # A pixel that straddles an edge has the normal of neither side.
        surface = finest_level(measurement, raster).without(~grown(expected.interior, 1))
        surface = replace(surface, compared=expected.from_nominal)

        def account() -> Ledger:
            return Ledger.of(expected, surface, record, _gloss(measurement, record, expected, surface))

        def relief() -> tuple[list[Mark], list[Defect], float]:
            design = pyramid(replace(surface, normals=raster.image(comparison.normals))) if comparison else None
            return _relief(pyramid(surface), design)

        found, ledger = side_by_side(relief, account)
        marks, waves, least_height = found
        marks = [mark for mark in marks if abs(mark.height) > SURE_HEIGHT or not ledger.specked[mark.cells].any()]
        sorter = Sorter(expected, surface, ledger)
        defects = [*sorter.defects(marks), *waves]
    missing = np.zeros(record.overall.shape, bool)
    raster.cut(missing)[...] = sorter.missing
    ranked = tuple(sorted(defects, key=lambda defect: (not defect.steep, -abs(defect.height), -defect.length)))
    strays, inner = sorter.strays / max(int(expected.due.sum()), 1), raster.filled & expected.interior
    marginal = int((inner & ~expected.due).sum()) / max(int(inner.sum()), 1)
    return Search(ranked, least_height, record.overall, missing, strays, marginal, raster.index[inner & ~expected.due])


def _bare_record(measurement: Measurement) -> PixelRecord:
    """For a result that was stored without one."""
    status = np.full(measurement.calibration.camera.size[::-1], Status.NOT_GIVEN, np.uint8)
    status[tuple(measurement.pixels.astype(int).T[::-1])] = Status.MEASURED
    return PixelRecord(np.broadcast_to(status, (len(measurement.calibration.display_poses), *status.shape)))


def _gloss(measurement: Measurement, record: PixelRecord, expected: Expectation, surface: Level) -> Gloss | None:
    rig = measurement.calibration
    if record.brightness is None or record.contrast is None or rig.display_size is None:
        return None
    brightness, contrast = (expected.raster.cut(x).astype(np.float32) for x in (record.brightness, record.contrast))
    return Gloss.of(expected, surface, brightness, contrast, rig.display_poses, rig.screen)


def _relief(levels: list[Level], design: list[Level] | None) -> tuple[list[Mark], list[Defect], float]:
    """The local relief, the wavy patches, and the least height that would be found."""
    (dents, least_height), waves = find_dents(levels, design), find_waviness(levels, design)
    marks = find_marks(levels, design, dents)
    real = [one for one in marks if not any(_is_crest(levels[0].points[one.cells], one.height, wave) for wave in waves)]
    return real, waves, least_height


def _is_crest(points: Array, height: float, waves: Defect) -> bool:
    """Whether relief at (N, 3) points is only a part of a wavy patch."""
    wavelength, points = waves.wavelength or 0, points[np.isfinite(points[:, 0])]
    within = norm(points - waves.position).min(initial=np.inf) < waves.diameter / 2 + wavelength
    return bool(within and abs(height) < 2 * waves.height and norm(np.ptp(points, axis=0)) > wavelength / 3)
