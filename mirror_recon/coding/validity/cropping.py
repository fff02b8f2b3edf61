"""Notice a display that cuts off the edges of its picture, as a television's overscan does."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pixel_status import Status

_OVERSCAN = (0.012, 0.1)  # of a side, at each edge: less is the edge's own margin, and televisions cut no more
_SAME = 0.003  # of a side: a few display pixels, as an edge's last camera pixel lies within one of its widths
_SAMPLES = 200_000  # of which hundreds lie along an edge
_STRAYS = 3  # the outermost points, which may have a wrong order
_FEW_AT_EDGE = 20  # pixels. With more, the picture's own edge is in view


def cropping_warnings(display_xy: Array, display_size: tuple[float, float], status: Array | None) -> list[str]:
    """From (K, N, 2) display points in metres, NaN for none, and the poses' (K, height, width) `Status`.

    The outline of a part falls elsewhere on the display at each pose. An edge of the picture stays, and overscan takes
    the same share from every side.
    """
    insets = []
    for xy in display_xy[:, :: 1 + display_xy.shape[1] // _SAMPLES]:
        seen = np.isfinite(xy[:, 0])
        if np.count_nonzero(seen) > _STRAYS:
            ends = np.array([np.sort(axis[seen])[[_STRAYS, -1 - _STRAYS]] for axis in xy.T]).T / display_size
            insets.append(np.r_[ends[0], 1 - ends[1]])
    if len(insets) < 2:
        return []
    nearest, second = np.sort(insets, axis=0)[:2]
    edges = nearest[second < nearest.min() + _SAME]
    if len(edges) < 2 or not _OVERSCAN[0] < nearest.min() < _OVERSCAN[1]:
        return []
    if status is not None and np.count_nonzero(status == np.uint8(Status.DISPLAY_EDGE)) > _FEW_AT_EDGE:
        return []
    return [
        f"The outer {edges.mean():.1%} of the patterns are not seen, on {len(edges)} sides alike, so the display crops "
        "its picture, as a television's overscan does. If the display's size is that of the visible picture, the "
        f"result is {2 * edges.mean():.0%} too small. Turn overscan off, and check with the test card of "
        "`mirror-recon patterns`."
    ]
