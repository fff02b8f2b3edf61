"""Name the mistakes in a rig's description that show only once it is fitted to the reflections."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import MISMATCH, WRONG_SIZE
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mirroring import MIRRORINGS, unmirrored, upright_share
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import in_true_size

Solver = Callable[[Correspondences, Camera | None], Calibration]

_PROBES, _FEWEST_PROBES = 500, 50  # pixels, which give a median misfit to some percent
_MOSTLY_UPRIGHT = 0.7  # of the image. Folds of a freeform turn the rest
_GROSS = 0.002  # of the display's width: a misfit far beyond any drift of a rig
_MIRRORING_GAIN, _STRETCH_GAIN = 0.1, 0.4  # of the misfit: what the true cause leaves, and no other comes near
_WRONG_ASPECT = 0.006  # more than a tape and a data sheet's rounding give together
_LEAST_STRETCH = 0.002  # below this, warmth and a turn of the lens look the same
_POOR_PATTERN = 2.0  # times the noise's share of the residuals' pattern, which a right camera keeps near 1
_FAR_CENTRE = 0.01  # of the image's diagonal: more than two calibrations of one camera differ by
_SAME_FOCAL = 0.02  # likewise
_CENTRE_SIGMAS = 5.0
_TEST_CARD = "Look at the test card of `mirror-recon patterns`"
_SIZE_REMEDY = (
    f"so the result's scale is off too. The picture is stretched or cropped, or was measured wrongly. {_TEST_CARD}, "
    "turn scaling and overscan off, and correct the size."
)


def solved(solve: Solver, seen: Correspondences, camera: Camera | None) -> Calibration:
    """The rig that `solve` finds. If it finds none or a poor one, the causes that can be proved are named.

    Raises:
        BadInputError: The picture is mirrored, or the given camera's principal point is not that of the images.
    """
    try:
        rig = solve(seen, camera)
    except UndeterminedError as problem:
        if upright_share(seen) > _MOSTLY_UPRIGHT:
            raise _mirrored(solve, seen, problem) from problem
        if camera:
            _check_centre(solve, seen, camera)
        raise
    if camera and rig.statistics.get("residual_pattern", 1.0) > _POOR_PATTERN:
        _check_centre(solve, seen, camera)
    if abs(aspect := rig.parameters.get("picture_aspect", 0.0)) < _WRONG_ASPECT:
        return rig
    shape = f"{abs(aspect):.1%} {'wider' if aspect > 0 else 'narrower'} for its height"
    return replace(rig, warnings=(*rig.warnings, f"{WRONG_SIZE}: its picture is {shape} than stated, {_SIZE_REMEDY}"))


def check_mirroring(seen: Correspondences, rig: Calibration) -> None:
    """Refuse a capture that fits a known rig only when mirrored. One pose fits any."""
    some = _probes(seen, rig)
    if some is None or (misfit := _misfit(some, rig)) < _GROSS * seen.display_size[0]:
        return
    if fitting := [one for one in MIRRORINGS if _misfit(unmirrored(some, one), rig) < _MIRRORING_GAIN * misfit]:
        raise BadInputError(
            "The display or the camera mirrors its picture, and did not when the rig was calibrated, or the other way "
            f"round. Set it as it was, or undo that with {' or '.join(f'--mirrored {one}' for one in fitting)}."
        )


def explained(result: Measurement, seen: Correspondences, rig: Calibration) -> Measurement:
    """With the cause of a mismatch first among its warnings, if that is a picture stretched about its middle."""
    if not any(MISMATCH in doubt for doubt in result.doubts) or (some := _probes(seen, rig)) is None:
        return result
    middle = np.divide(some.display_size, 2)

    def misfit(stretch: Array) -> float:
        return _misfit(replace(some, display_xy=middle + (some.display_xy - middle) * (1 + stretch)), rig)

    simplex = _WRONG_ASPECT * np.eye(3, 2)
    best = minimize(misfit, simplex[2], method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 100})
    if best.fun > _STRETCH_GAIN * misfit(simplex[2]) or np.abs(best.x).max() < _LEAST_STRETCH:
        return result
    change = "{:+.1%} in width and {:+.1%} in height".format(*best.x.round(3) + 0.0)
    doubt = f"{WRONG_SIZE}: since the calibration, its picture has changed by {change}, {_SIZE_REMEDY}"
    return replace(result, warnings=(doubt, *result.warnings), doubts=(doubt, *result.doubts))


def _probes(seen: Correspondences, rig: Calibration) -> Correspondences | None:
    """Some pixels with two views or more, if there are enough, at the rig's scale."""
    some = in_true_size(replace(seen.select(spread(len(seen.pixels), 4 * _PROBES)), sigma=None, record=None), rig.scale)
    index = np.flatnonzero(some.visible.sum(0) >= 2)
    return some.select(index[spread(len(index), _PROBES)]) if len(index) >= _FEWEST_PROBES else None


def _misfit(probes: Correspondences, rig: Calibration) -> float:
    """Metres on the display: the median distance of the points from rays that meet their pixels' own."""
    return float(np.sqrt(np.median(LightPaths.of(probes, rig).fit().chi2)))


def _mirrored(solve: Solver, seen: Correspondences, problem: UndeterminedError) -> BadInputError | UndeterminedError:
    # A mirrored camera sees the mirror image of the whole rig, so the reflections cannot tell the devices apart.
    remedy = (
        f"{_TEST_CARD} to see which, since the wrong choice gives the part's mirror image. Turn the mirroring off, or "
        f"undo it with --mirrored and one of {', '.join(MIRRORINGS)}."
    )
    with suppress(UndeterminedError):
        solve(unmirrored(seen, MIRRORINGS[0]), None)
        return BadInputError(
            f"The display or the camera mirrors its picture: a rig fits only if that is undone. {remedy}"
        )
    return UndeterminedError(
        f"{problem} Also, unless the part is concave, the display or the camera mirrors its picture. {remedy}"
    )


def _check_centre(solve: Solver, seen: Correspondences, given: Camera) -> None:
    try:
        free = solve(seen, None)
    except UndeterminedError:
        return
    found, at = free.camera, [list(free.parameters).index(name) for name in ("cx", "cy")]
    assert free.covariance is not None
    least = max(_FAR_CENTRE * np.hypot(*given.size), _CENTRE_SIGMAS * np.sqrt(free.covariance[at, at].sum()))
    if np.hypot(found.cx - given.cx, found.cy - given.cy) > least and abs(found.fx / given.fx - 1) < _SAME_FOCAL:
        raise BadInputError(
            f"The given camera's principal point is at ({given.cx:.0f}, {given.cy:.0f}), but the reflections put it at "
            f"({found.cx:.0f}, {found.cy:.0f}), with the same focal length. The images are probably cropped, and the "
            "driver changed the size in camera_info without moving the principal point. Subtract the crop's offset "
            "from cx and cy, calibrate the camera in this mode, or do not give it."
        )
