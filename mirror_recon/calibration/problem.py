"""One calibration to be made: the data, what is known, and what may be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress
from mirror_recon.rig.camera import Camera, CameraBlock
from mirror_recon.rig.model import Calibration, all_blocks
from mirror_recon.rig.parameters import Unknowns

_SAME_POSES = 1e-9  # metres: rounding


@dataclass
class Problem:
    """`smooth` allows tiles in the final adjustment, and `flawed` the hardware's flaws with them.

    `display_poses` are `any_frame_from_display`. Unless `precise`, the last adjustment stops near the minimum.
    """

    samples: Samples
    smooth: bool
    camera: Camera | None
    display_poses: Sequence[Pose] | None
    progress: Progress
    flawed: bool = True
    precise: bool = True
    done: float = 0.0

    def tick(self) -> None:
        """Report a step. Their number is not known beforehand, so each takes a share of what is left."""
        self.done += 0.01 * (1 - self.done)
        self.progress("calibrating", self.done)

    @property
    def tiled(self) -> bool:
        """Whether the final adjustment uses the surface's smoothness."""
        return self.smooth and self.samples.cells is not None

    def blocks(self, *estimated: str) -> list[str]:
        """The names of the blocks that are estimated in these cases. A given camera is kept."""
        every = all_blocks(self.samples.seen.pose_count)
        free = (block for block in every if not (self.camera and isinstance(block, CameraBlock)))
        return [block.name for block in free if block.estimated in estimated]

    @property
    def flaws(self) -> list[str]:
        """The flaws that are estimated. Single rays tell too little of them."""
        return self.blocks("as a flaw") if self.tiled and self.flawed else []

    @property
    def unknowns(self) -> Unknowns:
        """What is unknown from the start.

        Real rigs nearly always have some k1 and bow. Held at zero, a little of either that cannot be proved would
        still bias the rest beyond its error bars, so dense captures always estimate them.
        """
        first = ("always", "if dense") if self.samples.cells is not None else ("always",)
        return Unknowns(frozenset(self.blocks(*first)), self.display_poses is not None)

    def unknowns_of(self, rig: Calibration) -> Unknowns:
        """`unknowns`, with the curvature and the flaws if `rig` has them. Its poses are free if not the given ones."""
        held = {block.name for block in rig.blocks}
        unknowns = self.unknowns.plus(*held.intersection([*self.blocks("if curved"), *self.flaws]))
        return replace(unknowns, rigid_poses=unknowns.rigid_poses and self.pose_gap(rig) < _SAME_POSES)

    def pose_gap(self, rig: Calibration) -> float:
        """Metres by which the displays of `rig` miss the given poses, seen from the first."""
        assert self.display_poses is not None
        given, found = ([poses[0].inverse() @ p for p in poses] for poses in (self.display_poses, rig.display_poses))
        return max(float(np.linalg.norm(a.translation - b.translation)) for a, b in zip(given, found, strict=True))
