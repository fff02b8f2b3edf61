"""Share a rig's errors among their sources, so that a result can say which one limits it."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import modes_of

_BLOCKS = {
    "lens": ("lens",),
    "display": ("curvature", "picture_aspect", "glass", "panel"),
    "drift_and_sag": ("drift", "sag"),
}
_NEW = 1e-6  # of a parameter's sigma: what the sources before it leave open, beyond the rounding


def modes_by_source(rig: Calibration) -> dict[str, Array]:
    """Independent (M, S + 6 K) errors of one sigma each, whose squares add up to the rig's covariance.

    A source has those that would go if its parameters, and those of the sources before it, were known exactly.
    `geometry` has the rest, which an ideal rig would have too: that of the pinhole and of the poses.
    """
    left, names, sources = modes_of(rig.covariance), list(rig.parameters), {}
    sigmas = np.linalg.norm(left, axis=0) + 1e-300
    for source, blocks in _BLOCKS.items():
        own = [names.index(name) for block in rig.blocks if block.name in blocks for name in block.parameters]
        if own and len(left):
            axes, sizes, _ = np.linalg.svd(left[:, own] / sigmas[own])
            sources[source], left = np.split(axes.T @ left, [np.count_nonzero(sizes > _NEW)])
    return {source: modes for source, modes in (sources | {"geometry": left}).items() if len(modes)}
