"""How well an adjustment determines the rig, and the refusal when it does not."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, linearise, with_likely_priors
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.grid import regions
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns, errors_from_twists

_MOST_SIGMA = 0.1  # relative, of the focal length or a display's distance: beyond it, error bars mean little
_MOST_SIGMA_IF_DEGENERATE = 0.01  # what little the data tell then rests on a perfect lens
_LEAST_REAL_SHARE = 0.35  # of the information. The rest is made by the noise, and is too uncertain to subtract
_PATTERN = 4.0  # in variance: regions that pull twice as far apart as chance has them
_REGIONS = 64  # enough to estimate a variance, and each far wider than the blur
_FLAT = 0.003  # of the part's radius, from its best plane
_BALL = 0.03  # of that distance, from its best sphere
_PARALLEL = np.radians(2)  # displays that tilt less give single rays no scale

REMEDY = (
    "Calibrate once on a well-curved artefact, such as two mirror balls, and measure this part at the same "
    "display poses with that calibration (--calibration)."
)


def covariance(state: Linearised, unknowns: Unknowns) -> Array:
    """The rig's covariance as `Calibration.covariance` defines it.

    Raises:
        UndeterminedError: The data leave the rig open.
    """
    # Noise bends the fitted surface, and a bent surface seems to tell more than the true one. Twice the noise shows
    # how much of the information is of that kind. On a flat mirror, all of it is.
    seeming = linearise(state.patches, state.rig, unknowns, state.scale, shaken=True).hessian - state.hessian
    modes, real = _modes(state, unknowns, seeming)
    if not real > _LEAST_REAL_SHARE:
        raise undetermined(state, unknowns)
    widening = inflation(state, unknowns)
    result = modes @ modes.T * widening
    sigma = relative_sigma(state.rig, result)
    if sigma > _MOST_SIGMA_IF_DEGENERATE and pattern(state, unknowns) > _PATTERN:
        raise UndeterminedError(
            "The best camera and display poses that were found leave a pattern in the residuals, and the part is too "
            "plain to rule out quite different ones. Check that the camera and the part stood still, and add a display "
            f"pose with another tilt. Or: {REMEDY}"
        )
    shape = shape_of(state)
    limit = _MOST_SIGMA_IF_DEGENERATE if shape or _untilted_rays(state, unknowns) else _MOST_SIGMA
    if sigma > limit or (shape == "one ball" and "focal" in unknowns.blocks):
        raise undetermined(state, unknowns)
    if not unknowns.sigmas:
        return result
    # The flaws' widths are estimates too, and one that is too narrow hides an error. So take their upper bounds, and
    # add how far the rig would move with those.
    wide, widest = with_likely_priors(state, unknowns, upper=True)
    modes = _modes(wide, widest, seeming)[0]
    shift = errors_from_twists(state.rig) @ (_step(wide, widest) - _step(state, unknowns))
    return modes @ modes.T * widening + np.outer(shift, shift)


def _modes(state: Linearised, unknowns: Unknowns, seeming: Array) -> tuple[Array, float]:
    """(S + 6 K, P) independent errors of one sigma, and the least share of the information that is not `seeming`."""
    basis = unknowns.basis(state.rig)
    whitened = basis @ _whitener(basis.T @ state.hessian @ basis)
    shares, axes = np.linalg.eigh(whitened.T @ seeming @ whitened)
    return errors_from_twists(state.rig) @ whitened @ axes / (1 - shares).clip(_LEAST_REAL_SHARE, 1), 1 - shares.max()


def _step(state: Linearised, unknowns: Unknowns) -> Array:
    """(S + 6 K,) the change of the rig to the minimum of the linearised cost."""
    return unknowns.basis(state.rig) @ state.quadratic(unknowns).step(1.0)[0][0]


def inflation(state: Linearised, unknowns: Unknowns) -> float:
    """The factor on variances that the residuals ask for: by their size, or by how alike neighbours are."""
    basis = unknowns.basis(state.rig)
    return inflation_along(state, basis @ _whitener(basis.T @ state.hessian @ basis))


def inflation_along(state: Linearised, modes: Array) -> float:
    """`inflation`, for (S + 6 K, P) independent changes of the rig by one sigma each."""
    where = np.concatenate([some.seen.pixels[some.held.ravel()] for some in state.patches])
    region, done = regions(where, _REGIONS), 0
    pulls = np.zeros((region.max() + 1, len(modes)))
    for some, part in zip(state.patches, state.parts, strict=True):
        gradients = part.gradients[some.held.ravel()]
        pulls[:, part.columns] += (region[done : done + len(gradients)] == np.arange(len(pulls))[:, None]) @ gradients
        done += len(gradients)
    variance = (state.noise / state.scale) ** 2
    # Chance pulls on an unknown only as far as the data, and not its prior, determine it.
    determined = variance * np.einsum("ip,ip->", modes, state.of_data[0] @ modes)
    return max(variance, float(np.square((pulls - pulls.mean(0)) @ modes).sum() / max(determined, 1)))


def pattern(state: Linearised, unknowns: Unknowns) -> float:
    """By what factor in variance the residuals of the image's regions pull further apart than chance has them."""
    return float(inflation(state, unknowns) / (state.noise / state.scale) ** 2)


def relative_sigma(rig: Calibration, errors: Array) -> float:
    """The largest relative sigma of the focal length and the displays' positions, given the covariance."""
    positions = np.sqrt(np.diag(errors)[len(rig.parameters) :].reshape(-1, 6)[:, 3:].sum(1))
    reach = max(*rig.screen.size, *(float(np.linalg.norm(pose.translation)) for pose in rig.display_poses))
    return float(max(errors[0, 0] ** 0.5 / rig.camera.fx, positions.max() / reach))


def undetermined(state: Linearised, unknowns: Unknowns) -> UndeterminedError:
    """The refusal, with its likeliest cause."""
    if _untilted_rays(state, unknowns):
        return UndeterminedError(
            "The data do not determine the camera or the part's distance: the display hardly tilted between poses, "
            "and single rays cannot scale such a motion. Tilt the display by 10 degrees or so between poses, give its "
            "poses (--display-poses), or use --method surface on a dense capture of a smooth part."
        )
    return too_plain(shape_of(state))


def too_plain(shape: str | None) -> UndeterminedError:
    """The refusal of a part that many rigs explain, with its `shape_of` if it has one."""
    cause = f"the part is nearly {shape}" if shape else "the part is too plain or the display's poses differ too little"
    return UndeterminedError(
        f"The data do not determine the camera's position and the part's distance: {cause}, "
        f"so many rigs explain the reflections equally well. {REMEDY}"
    )


def shape_of(state: Linearised, margin: float = 1.0) -> str | None:
    """`flat` or `one ball`, if the fitted surface is close to that. A `margin` asks for one so many times flatter."""
    points = state.points[np.isfinite(state.points).all(1)]
    if len(points) < 10:
        return None
    points = points - np.median(points, axis=0)
    points /= np.median(norm(points))
    plane = np.median(_off_fit(points[norm(points) < 3]))
    sphere = np.quantile(_off_fit(np.c_[points, np.square(points).sum(1)]), 0.9)
    return "flat" if margin * plane < _FLAT else "one ball" if sphere < _BALL * plane else None


def _off_fit(terms: Array) -> Array:
    """(N,) distances of (N, D) points from their best hyperplane."""
    terms = terms - terms.mean(0)
    return np.abs(terms @ np.linalg.svd(terms, full_matrices=False)[2][-1])


def _untilted_rays(state: Linearised, unknowns: Unknowns) -> bool:
    """Whether the displays are parallel at unknown distances, and no tile makes up for that."""
    turns = [(state.rig.display_poses[0].inverse() @ pose).rotation[2, 2] for pose in state.rig.display_poses]
    return min(turns) > np.cos(_PARALLEL) and not (state.smooth_share or unknowns.rigid_poses)


def _whitener(hessian: Array) -> Array:
    """W with W^T H W = I, where a trace of information keeps open directions finite."""
    values, vectors = np.linalg.eigh(hessian)
    return vectors / np.sqrt(np.abs(values) + 1)
