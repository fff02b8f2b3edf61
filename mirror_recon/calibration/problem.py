"""One calibration to be made: the data, what is known, and what may be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress
from mirror_recon.rig.blocks import Block
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import DISPLAY_BLOCKS
from mirror_recon.rig.model import all_blocks
from mirror_recon.rig.parameters import Unknowns


@dataclass
class Problem:
    """`smooth` allows tiles in the final adjustment. `display_poses` are `any_frame_from_display`."""

    samples: Samples
    smooth: bool
    camera: Camera | None
    display_poses: Sequence[Pose] | None
    progress: Progress
    done: float = 0.0

    def tick(self) -> None:
        """Report a step. Their number is not known beforehand, so each takes a share of what is left."""
        self.done += 0.01 * (1 - self.done)
        self.progress("calibrating", self.done)

    @property
    def tiled(self) -> bool:
        """Whether the final adjustment uses the surface's smoothness."""
        return self.smooth and self.samples.cells is not None

    @property
    def possible_blocks(self) -> list[Block]:
        """Those that join the model if the data call for them."""
        return [block for block in (DISPLAY_BLOCKS if self.camera else all_blocks()) if block.estimated != "never"]

    @property
    def unknowns(self) -> Unknowns:
        """What is unknown from the start.

        Real rigs nearly always have some k1 and bow. Held at zero, a little of either that cannot be proved would
        still bias the rest beyond its error bars, so dense captures always estimate them.
        """
        first = ("always", "if dense") if self.samples.cells is not None else ("always",)
        names = frozenset(block.name for block in self.possible_blocks if block.estimated in first)
        return Unknowns(names, self.display_poses is not None)
