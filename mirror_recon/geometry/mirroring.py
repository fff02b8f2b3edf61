"""A display or a camera that shows its picture mirrored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.pixel_status import PixelRecord

MIRRORINGS = ("display-x", "display-y", "camera-x", "camera-y")
"""The device, and the axis that it reverses: x exchanges left and right."""
_PROBES = 1000  # few enough that neighbours among them lie further apart than noise moves them


def unmirrored(seen: Correspondences, mirroring: str) -> Correspondences:
    """What a rig without one of the `MIRRORINGS` would have given."""
    if mirroring not in MIRRORINGS:
        raise BadInputError(f"There is no mirroring {mirroring!r}. Choose one of {', '.join(MIRRORINGS)}.")
    axis = "xy".index(mirroring[-1])
    if mirroring.startswith("display"):
        display_xy = seen.display_xy.copy()
        display_xy[..., axis] = seen.display_size[axis] - display_xy[..., axis]
        return replace(seen, display_xy=display_xy)
    pixels, record = seen.pixels.copy(), seen.record
    pixels[:, axis] = seen.image_size[axis] - 1 - pixels[:, axis]
    if record:
        status, *light = (
            image if image is None else np.flip(image, 2 - axis).copy()
            for image in (record.status, record.brightness, record.contrast)
        )
        assert status is not None
        record = PixelRecord(status, *light)
    return replace(seen, pixels=pixels, record=record).select(np.lexsort(pixels.T))


def upright_share(seen: Correspondences) -> float:
    """Of the image in which the display reads the right way round. A flat or a convex mirror shows none of it so."""
    turns = []
    for xy, visible in zip(seen.display_xy, seen.visible, strict=True):
        index = np.flatnonzero(visible)[spread(int(visible.sum()), _PROBES)]
        if len(index) >= 3:
            corners = index[KDTree(seen.pixels[index]).query(seen.pixels[index], 3)[1]]
            here, there = (np.linalg.det(np.diff(each[corners].astype(float), axis=1)) for each in (seen.pixels, xy))
            turns += list((here * there)[np.abs(here) > 0.5] > 0)
    return float(np.mean(turns)) if turns else 0.0
