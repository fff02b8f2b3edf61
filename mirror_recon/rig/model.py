"""A calibrated rig: a camera, a display, and the poses between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.blocks import Block, ordered, present
from mirror_recon.rig.camera import CAMERA_BLOCKS, Camera
from mirror_recon.rig.capture import DRIFT, SAG, capture_blocks
from mirror_recon.rig.display import BOW, DISPLAY_BLOCKS, FLAT, Bow, Screen, display_parameters

POSE_PARAMETERS = ("rx", "ry", "rz", "tx", "ty", "tz")


def all_blocks(poses: int) -> list[Block]:
    """Every term that a rig with so many poses can have."""
    return [*CAMERA_BLOCKS, *DISPLAY_BLOCKS, *capture_blocks(poses)]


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
        repeatability: Metres and radians about each axis by which the display scatters about its poses. A measurement
            then finds the poses of its own capture. None means that they stay unless the data contradict them.
        capture: The fingerprint of the capture to which the poses and `capture_terms` belong, if any.
        capture_terms: That capture's image drift and panel sag at each pose, by name.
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
    repeatability: tuple[float, float] | None = None
    capture: str = ""
    capture_terms: Mapping[str, float] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, float]:
        """All but the poses, by name: the camera's parameters, then the display's, then the capture's."""
        own = ordered(capture_blocks(len(self.display_poses)), self.capture_terms)
        return self.camera.parameters | display_parameters(self.bow, self.display_terms) | own

    @property
    def blocks(self) -> list[Block]:
        """The blocks of `parameters`."""
        return present(all_blocks(len(self.display_poses)), self.parameters)

    @property
    def screen(self) -> Screen:
        """The display's model. It needs `display_size`."""
        assert self.display_size is not None
        return Screen(self.display_size, self.bow, self.display_terms)

    def screen_at(self, pose: int, size: tuple[float, float] | None = None) -> Screen:
        """The display with its sag at one pose. `size` stands in for `display_size`."""
        values = display_parameters(self.bow, self.display_terms)
        for sag, name in SAG.items():
            if change := self.capture_terms.get(f"{sag}_{pose}"):
                values[name] = values.get(name, 0.0) + change
        return Screen(size or self.screen.size, FLAT, values)

    @property
    def drifts(self) -> Array:
        """(K, 2) pixels by which the image has drifted at each pose."""
        poses = range(len(self.display_poses))
        return np.array([[self.capture_terms.get(f"{name}_{k}", 0.0) for name in DRIFT] for k in poses])

    def without_drift(self) -> Calibration:
        """The rig for correspondences from which the drift was taken out. It keeps its uncertainty."""
        return self.with_parameters({name: 0.0 for name in self.capture_terms if name.startswith(DRIFT)})

    def lasting(self) -> Calibration:
        """The rig without what holds for its own capture only."""
        rig = replace(self, capture="", capture_terms={})
        if self.covariance is None:
            return rig
        kept = np.r_[: len(rig.parameters), len(self.parameters) : len(self.covariance)]
        return replace(rig, covariance=self.covariance[np.ix_(kept, kept)])

    def with_parameters(self, values: Mapping[str, float]) -> Calibration:
        """With these values. A parameter that is new brings its block in, which a covariance then no longer fits."""
        values = {**self.parameters, **values}
        terms, own = ordered(DISPLAY_BLOCKS, values), ordered(capture_blocks(len(self.display_poses)), values)
        xx, yy, xy = (terms.pop(name) for name in BOW.parameters)
        camera = self.camera.with_parameters(values)
        return replace(self, camera=camera, bow=(xx, yy, xy), display_terms=terms, capture_terms=own)

    def including(self, names: Iterable[str]) -> Calibration:
        """The same rig, with a zero for each of these parameters that it lacks."""
        return self.with_parameters(dict.fromkeys(names, 0.0) | self.parameters)
