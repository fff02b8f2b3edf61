"""A calibrated rig: a camera, a display, and the poses between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.blocks import Block, ordered, present
from mirror_recon.rig.camera import CAMERA_BLOCKS, Camera
from mirror_recon.rig.display import BOW, DISPLAY_BLOCKS, FLAT, Bow, Screen, display_parameters

POSE_PARAMETERS = ("rx", "ry", "rz", "tx", "ty", "tz")


def all_blocks() -> list[Block]:
    """Every term that a rig can have."""
    return [*CAMERA_BLOCKS, *DISPLAY_BLOCKS]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The camera, and where the display stood.

    Attributes:
        camera: The intrinsics.
        display_poses: `camera_from_display` for each of K poses, in input order.
        bow: The screen's departure from a plane.
        covariance: (S + 6 K, S + 6 K), over the S `parameters` and then each pose's `POSE_PARAMETERS`. Without
            further terms, the former are fx, fy, cx, cy, k1, k2, p1, p2, k3 and the bow.
            A pose's error (r, t) is in the camera frame: the rotation becomes exp(r) R, the translation T + t.
            None means that the calibration is taken as exact.
        display_size: The picture's (width, height) in metres that the calibration holds for, if recorded.
        warnings: What the solver noticed.
        statistics: Plain numbers and text about the fit, ready for JSON and YAML.
        display_terms: The parameters of further `DISPLAY_BLOCKS` by name.
        scale: What set the size of all lengths, and how well. `covariance` leaves that out.
    """

    camera: Camera
    display_poses: tuple[Pose, ...]
    bow: Bow = FLAT
    covariance: Array | None = None
    display_size: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    display_terms: Mapping[str, float] = field(default_factory=dict)
    scale: Scale = field(default_factory=Scale)

    @property
    def parameters(self) -> dict[str, float]:
        """What all poses share, by name: the camera's parameters, then the display's."""
        return self.camera.parameters | display_parameters(self.bow, self.display_terms)

    @property
    def blocks(self) -> list[Block]:
        """The blocks of `parameters`."""
        return present(all_blocks(), self.parameters)

    @property
    def screen(self) -> Screen:
        """The display's model. It needs `display_size`."""
        assert self.display_size is not None
        return Screen(self.display_size, self.bow, self.display_terms)

    def with_parameters(self, values: Mapping[str, float]) -> Calibration:
        """With these values. A parameter that is new brings its block in, which a covariance then no longer fits."""
        terms = ordered(DISPLAY_BLOCKS, {**self.parameters, **values})
        xx, yy, xy = (terms.pop(name) for name in BOW.parameters)
        return replace(self, camera=self.camera.with_parameters(values), bow=(xx, yy, xy), display_terms=terms)

    def including(self, names: Iterable[str]) -> Calibration:
        """The same rig, with a zero for each of these parameters that it lacks."""
        return self.with_parameters(dict.fromkeys(names, 0.0) | self.parameters)
