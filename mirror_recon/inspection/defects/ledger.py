"""Set what was measured against what was expected, pixel by pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, dot
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.inspection.defects.expectation import EDGE, Expectation
from mirror_recon.inspection.defects.gloss import Gloss
from mirror_recon.inspection.defects.masks import enclosed, grown, joined_to, shrunk
from mirror_recon.inspection.defects.pyramid import Level
from mirror_recon.inspection.raster import blur_at
from mirror_recon.surface.breaks import WINDOW as STEP_WINDOW

_OFF_SURFACE = 3.0  # in pixels' sizes: a point so far above the nominal lies over a hole, and is no error of form
_ALONG_EDGE, _RARELY = 20.0, 0.2  # pixels, and a share: more loss along an edge is its rounding, or the alignment's
UNLIT = (Status.NOT_GIVEN, Status.DARK)


@dataclass(frozen=True, eq=False)
class Ledger:
    """(H, W) images in the box of an `Expectation`.

    Attributes:
        status: Each pixel's `Status` over all poses.
        missing: Expected and absent.
        disputed: Measured, but not as at one of the poses that should have seen it.
        dull: With less gloss at every pose.
        loss: The share of its gloss that a pixel has lost.
        dark: Without light from the display. Nowhere if the brightness is not known.
        specked: Disturbed by a speck on the display at some pose.
        void: Where the nominal has no surface at the part's.
        surplus: Measured well inside that void, and joined to the part.
    """

    status: Array
    missing: Array
    disputed: Array
    dull: Array
    loss: Array
    dark: Array
    specked: Array
    void: Array
    surplus: Array

    @classmethod
    def of(cls, expected: Expectation, surface: Level, record: PixelRecord, gloss: Gloss | None) -> Ledger:
        """`gloss` is None if the record has no brightness."""
        raster, nothing = expected.raster, np.zeros_like(expected.lit)
        gloss = gloss or Gloss(nothing[0], np.zeros(raster.index.shape), nothing, nothing[0], nothing)
        status, by_pose, measured = raster.cut(record.overall), raster.cut(record.status), raster.filled
        in_plain_view = expected.lit & ~gloss.specked
        unchecked = joined_to(np.isin(status, _SECOND_BOUNCE) | expected.shadowed, expected.shadowed)
        # The search for steps takes a band around each, and leaves islands.
        unchecked |= np.isin(status, _BESIDE_STEP) & grown(expected.steps | expected.shadowed, STEP_WINDOW)
        # A speck can spoil a pixel's only view, or one that the others are too few to outvote.
        spoilt = (expected.lit & gloss.specked).any(0) & ((expected.lit.sum(0) < 2) | (status == Status.POSES_DISAGREE))
        missing = expected.due & ~measured & ~spoilt & ~unchecked
        dull_once = gloss.dull_at & ~grown(gloss.dull, EDGE)
        disputed = measured & (in_plain_view & ((by_pose > Status.NOT_GIVEN) | dull_once)).any(0)
        # A speck that is wide enough to cover many pixels is resolved, and so dims them without costing contrast.
        disputed |= grown(np.any([shrunk(pose, EDGE) for pose in dull_once], 0), EDGE)
        void, surplus = _void_and_surplus(expected, surface) if expected.from_nominal else (nothing[0], nothing[0])
        missing |= _nicks(expected, status, void)
        return cls(
            status,
            missing,
            disputed,
            gloss.dull & (measured | missing),
            gloss.loss,
            gloss.dark,
            np.max(gloss.specked, 0),
            void,
            surplus,
        )


_SECOND_BOUNCE = (Status.POSES_DISAGREE, Status.NEAR_SECOND_REFLECTION)
_BESIDE_STEP = (Status.AT_STEP, Status.UNSUPPORTED)


def _nicks(expected: Expectation, status: Array, void: Array) -> Array:
    """(H, W) bites out of an edge that reach no pixel that is due: dark in the mouth, and lost behind it."""
    near = grown(expected.due, EDGE + 1) & ~void & ~grown(expected.shadowed | expected.steps, EDGE) & ~expected.interior

    def unusual(lost: Array, ring: Array) -> Array:
        found = lost & ring
        found[found] = blur_at(lost, ring, found, _ALONG_EDGE) < _RARELY
        return found

    mouth = unusual(np.isin(status, UNLIT), near & grown(void, 1))
    nicks = unusual(status != Status.MEASURED, near & ~grown(void, 1)) & grown(mouth, 1)
    nicks = joined_to(nicks, nicks, 2)
    return nicks | (mouth & grown(nicks, 1))


def _void_and_surplus(expected: Expectation, surface: Level) -> tuple[Array, Array]:
    measured = expected.raster.filled
    above = dot(surface.points - expected.points, expected.normals)
    void = np.isnan(expected.points[..., 0]) | (above > _OFF_SURFACE * np.nanmedian(surface.pitch[::5, ::5]))
    # A piece that lies wholly beside the nominal is a fixture.
    of_part = np.isin(surface.piece, np.unique(surface.piece[measured & ~void & expected.interior]))
    beyond = measured & void & of_part
    deep = beyond & grown(beyond & ~grown(~void, EDGE) & shrunk(measured, 1), EDGE)
    # A small hole has no pixel clear of its edge. But if it were there, it would cost a point somewhere near.
    holes = enclosed(~void)
    wide = holes & np.roll(holes, 1, 0) & np.roll(holes, 1, 1) & np.roll(holes, (1, 1), (0, 1))
    return void, deep | (joined_to(holes, wide) & ~joined_to(holes, ~shrunk(measured & of_part, 1)))
