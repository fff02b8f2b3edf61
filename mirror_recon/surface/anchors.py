"""Pixels whose depth is given, which place a surface that is seen at a single pose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError


@dataclass(frozen=True, eq=False)
class Anchors:
    """The (A,) `index` of some pixels among all, and their (A,) `depth` in metres."""

    index: Array
    depth: Array

    @classmethod
    def among(cls, pixels: Array, usable: Array, given: Array) -> Anchors:
        """From (A, 3) u, v and depth. Each must be at one of the (N, 2) `pixels` that are (N,) `usable`."""
        index = []
        for u, v, _ in given:
            found = np.flatnonzero((pixels[:, 0] == np.rint(u)) & (pixels[:, 1] == np.rint(v)) & usable)
            if not len(found):
                raise BadInputError(
                    f"The anchor's pixel ({u:g}, {v:g}) does not see the display. Choose one on the part, whose "
                    "middle is near ({:.0f}, {:.0f}).".format(*np.median(pixels, axis=0))
                )
            index.append(found[0])
        return cls(np.array(index), given[:, 2])

    def warnings(self, kept: Array, depth: Array, piece: Array) -> list[str]:
        """What to know of the surface with (M,) depths and pieces, at the pixels with the ascending indices `kept`."""
        warnings = ["One pose cannot check the anchor or the calibration. The error bars take the anchor as exact."]
        at = np.searchsorted(kept, self.index).clip(max=len(kept) - 1)
        held = kept[at] == self.index
        if np.bincount(piece[at[held]]).max() > 1:
            gap = np.abs(depth[at] - self.depth)[held].max()
            warnings.append(f"Anchors on one piece were averaged. The surface misses them by up to {1e3 * gap:.2g} mm.")
        return warnings
