"""What a saved calibration says of the rig in another capture."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import cross_matrix
from mirror_recon.rig.capture import REPEATABILITY, capture_blocks
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns, modes_of, with_errors
from mirror_recon.robust.evidence import Group


@dataclass(frozen=True, eq=False)
class Prior:
    """The rig is `rig` with the errors `modes` @ y, for P unknowns y that are independent and near zero.

    Attributes:
        rig: The calibration, with a drift and a sag of zero.
        modes: (S + 6 K, P).
        places: Where in y each kind lies: `calibration`, the displays' `shift` and `turn`, `drift` and `sag`.
        usual: (P,) the sigmas of y.
    """

    rig: Calibration
    modes: Array
    places: dict[str, slice]
    usual: Array

    @classmethod
    def of(cls, calibration: Calibration) -> Prior:
        """From a calibration with a `display_size`."""
        lasting, poses = calibration.lasting(), len(calibration.display_poses)
        own = Unknowns(frozenset(block.name for block in capture_blocks(poses)))
        rig = replace(lasting, covariance=None).including(own.parameters(lasting))
        shared, size = len(rig.parameters), len(rig.parameters) + 6 * poses
        found = modes_of(lasting.covariance)
        known = np.zeros((len(found), size))
        if len(found):
            known[:, np.r_[: len(lasting.parameters), shared:size]] = found
        # A display turns about its middle.
        arms = [pose.rotation[:, :2] @ rig.screen.size / 2 for pose in rig.display_poses]
        turns = block_diag(*(np.hstack([np.eye(3), -cross_matrix(arm)]) for arm in arms))
        shifts = block_diag(*[np.eye(3, 6, 3)] * poses)
        # The calibration's own capture missed the taught poses as far as this one does.
        shift, turn = 2**0.5 * np.array(calibration.repeatability or REPEATABILITY)
        kinds = {
            "calibration": (known, np.ones(len(known))),
            "shift": (np.pad(shifts, ((0, 0), (shared, 0))), np.full(3 * poses, shift)),
            "turn": (np.pad(turns, ((0, 0), (shared, 0))), np.full(3 * poses, turn)),
            **{block.name: (group.rows, group.usual) for block, group in own.expectations(rig).items()},
        }
        ends = np.cumsum([len(rows) for rows, _ in kinds.values()]).tolist()
        places = {kind: slice(start, end) for kind, start, end in zip(kinds, [0, *ends], ends, strict=False)}
        modes, usual = (np.concatenate(column) for column in zip(*kinds.values(), strict=True))
        return cls(rig, modes.T, places, usual)

    @property
    def unknowns(self) -> Unknowns:
        """The blocks that can change."""
        free = {name for name, row in zip(self.rig.parameters, self.modes, strict=False) if row.any()}
        return Unknowns(frozenset(block.name for block in self.rig.blocks if free.issuperset(block.parameters)))

    def group(self, kind: str, y: Array) -> Group:
        """The unknowns of one kind, at (P,) `y`."""
        at = self.places[kind]
        return Group(np.eye(len(y))[at], y[at], self.usual[None, at])

    def rig_at(self, y: Array, covariance: Array | None = None) -> Calibration:
        """The rig at (P,) unknowns with a (P, P) covariance."""
        errors = None if covariance is None else self.modes @ covariance @ self.modes.T
        return replace(with_errors(self.rig, self.modes @ y), covariance=errors)

    def unseen(self) -> Calibration:
        """The rig in a capture that tells nothing of it."""
        return self.rig_at(np.zeros(len(self.usual)), np.diag(self.usual**2))
