"""Resize a rig about the camera, which changes nothing that the camera sees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.model import Calibration

_POWERS = {"m": 1, "1/m": -1}
"""Of length, in a block's unit."""
_TAPE_SIGMA_M, _RULE_SIGMA_M = 3e-4, 1e-4
"""Of a size that is stated in whole millimetres, and of one with finer digits, from a steel rule or a data sheet."""


def rescaled(rig: Calibration, factor: float, source: str, sigma: float) -> Calibration:
    """`rig` with all its lengths times `factor`, as `source` has found them to a relative `sigma`."""
    units = {name: block.unit for block in rig.blocks for name in block.parameters}
    shared = {name: factor ** _POWERS.get(units[name], 0) for name in rig.parameters}
    gains = np.array([*shared.values(), *([1.0] * 3 + [factor] * 3) * len(rig.display_poses)])
    width, height = rig.screen.size
    return replace(
        rig.with_parameters({name: shared[name] * value for name, value in rig.parameters.items()}),
        display_poses=tuple(Pose(pose.rotation, factor * pose.translation) for pose in rig.display_poses),
        display_size=(factor * width, factor * height),
        covariance=None if rig.covariance is None else rig.covariance * gains * gains[:, None],
        scale=Scale(source, factor * rig.scale.factor, sigma),
    )


def in_true_size(seen: Correspondences, scale: Scale) -> Correspondences:
    """The correspondences in true metres on the display, from those of its stated size."""
    if (factor := scale.factor) == 1:
        return seen
    return replace(
        seen,
        display_size=(factor * seen.display_size[0], factor * seen.display_size[1]),
        display_xy=factor * seen.display_xy,
        sigma=None if seen.sigma is None else factor * seen.sigma,
    )


def scale_sigma(rig: Calibration) -> float:
    """The relative standard deviation of the rig's lengths, and so of a part's."""
    if rig.scale.sigma is not None:
        return rig.scale.sigma
    millimetres = 1e3 * np.array(rig.screen.size)
    whole = np.allclose(millimetres, np.rint(millimetres), rtol=0, atol=1e-3)
    return (_TAPE_SIGMA_M if whole else _RULE_SIGMA_M) / float(np.hypot(*rig.screen.size))
