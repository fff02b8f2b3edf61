"""Find all of a scan's defects."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.dents import find_dents
from mirror_recon.inspection.defects.pyramid import pyramid
from mirror_recon.inspection.defects.waviness import find_waviness


def find_defects(measurement: Measurement, nominal_normals: Array | None = None) -> tuple[tuple[Defect, ...], float]:
    """The defects, highest first, and the least height in metres that a dent needs to be found.

    What the (N, 3) `nominal_normals` show too is design, not a defect. Scattered points cannot be searched, and the
    least height is then infinite.
    """
    if not measurement.dense or len(measurement.points) < 200:
        return (), np.inf
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = pyramid(measurement, measurement.normals)
        design = None if nominal_normals is None else cache(partial(pyramid, measurement, nominal_normals))
        (dents, least_height), waves = find_dents(levels, design), find_waviness(levels, design)
    dents = [dent for dent in dents if not any(_is_crest(dent, patch) for patch in waves)]
    return tuple(sorted(dents + waves, key=lambda defect: -abs(defect.height))), least_height


def _is_crest(dent: Defect, waves: Defect) -> bool:
    wavelength = waves.wavelength or 0
    within = norm(dent.position - waves.position) < waves.diameter / 2 + wavelength
    return bool(within and abs(dent.height) < 2 * waves.height and dent.diameter > wavelength / 3)
