"""First guesses of the camera, given the incident rays.

A camera is eleven numbers here: a rotation vector, a point on its axis near the part, the logarithms of the
picture's size at that point and of the focal length, the principal point's offset, and a radial term. A change of
the focal length thus keeps the picture's size, which straightens the valley along which it trades with distance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array, blocks
from mirror_recon.calibration.initial.probes import Probes
from mirror_recon.calibration.initial.rays import CandidateRays, Meeting, meet, rotations
from mirror_recon.geometry.pose import nearest_rotation
from mirror_recon.geometry.vectors import cross, direction, inner
from mirror_recon.rig.camera import Camera
from mirror_recon.robust.multistart import distinct, minimise, typical_square
from mirror_recon.robust.reweighting import reweighted_fit

FOCALS = np.geomspace(0.5, 16, 6)
"""Focal lengths to try, in image diagonals: fields of view from 90 degrees down to under 4."""
CAMERA = 11
_PLACEMENT = 8  # the numbers up to the focal length. The rest wait for the polish
_DISTANCES = (0.04, 8.0)  # screens from the part to the nearest display
_BASIN = 0.25  # radians: guesses that are turned less against each other find the same camera
_IN_FRONT = 0.6  # the share of the part that a rough guess must have before the camera and the displays


@dataclass(frozen=True, eq=False)
class Lens:
    """The pixels of some probes as a camera with unknown intrinsics, or with `known` ones, sees them.

    Attributes:
        flat: (2, N) undistorted image coordinates from the principal point's first guess, in diagonals.
        slopes: (2, 2, N) derivatives of `flat` (first axis) by u and v.
    """

    size: tuple[int, int]
    known: Camera | None
    flat: Array
    slopes: Array

    @classmethod
    def of(cls, pixels: Array, size: tuple[int, int], known: Camera | None) -> Lens:
        """For (N, 2) pixels of an image of this size."""
        diagonal = float(np.hypot(*size))
        camera = known or Camera.centred(size, diagonal)
        here, right, below = (np.array(camera.normalised(pixels + step)) for step in ((0, 0), (0.01, 0), (0, 0.01)))
        zoom = camera.fx / diagonal
        return cls(size, known, here * zoom, np.stack([right - here, below - here], 1) * 100 * zoom)

    @property
    def focals(self) -> Array:
        """The focal lengths worth trying, in diagonals."""
        return FOCALS if self.known is None else np.array([self.known.fx / np.hypot(*self.size)])

    def focal(self, cameras: Array) -> Array:
        """(B,) focal lengths in diagonals of (B, 11) cameras."""
        if self.known is not None:
            return np.repeat(self.focals, len(cameras))
        return np.clip(np.exp(cameras[:, 7]), FOCALS[0] / 2, FOCALS[-1] * 3)

    def placement(self, cameras: Array) -> tuple[Array, Array]:
        """(B, 3, 3) rotations and (B, 3) positions of (B, 11) cameras."""
        turns = rotations(cameras[:, :3])
        return turns, cameras[:, 3:6] - turns[:, :, 2] * (np.exp(cameras[:, 6]) * self.focal(cameras))[:, None]

    def meet(self, rays: CandidateRays, cameras: Array) -> Meeting:
        """Where the pixels' rays of (B, 11) cameras meet `rays`."""
        turns, positions = self.placement(cameras)
        flat, slopes = self.flat[:, None], self.slopes[:, :, None]
        if self.known is None and cameras[:, 8:].any():
            flat, bulge = flat - cameras[:, 8:10].T[..., None], cameras[:, 10:]
            gain = 1 + bulge * (flat[0] ** 2 + flat[1] ** 2)
            slopes = slopes * gain + 2 * bulge * flat[:, None] * (flat[0] * slopes[0] + flat[1] * slopes[1])
            flat = flat * gain
        axes = turns.transpose(2, 1, 0)[..., None]
        views = axes[0] * flat[0] + axes[1] * flat[1] + axes[2] * self.focal(cameras)[:, None]
        return meet(rays, positions.T[..., None], views, axes[0][:, None] * slopes[0] + axes[1][:, None] * slopes[1])

    def relative_residuals(self, rays: CandidateRays, cameras: Array) -> Array:
        """(R, B, N) residuals as shares of the picture. A camera cannot shrink these by creeping up to the rays."""
        meeting, diagonal = self.meet(rays, cameras), np.hypot(*self.size)
        picture = meeting.distance / self.focal(cameras)[:, None]
        return np.concatenate([[meeting.gap / self.flat.std(1).max()], meeting.stretch * diagonal]) / picture

    def intrinsics(self, camera: Array) -> Camera:
        """Of one (11,) camera."""
        if self.known is not None:
            return self.known
        diagonal, focal = float(np.hypot(*self.size)), float(self.focal(camera[None])[0])
        centred = Camera.centred(self.size, focal * diagonal)
        cx, cy = centred.cx + float(camera[8]) * diagonal, centred.cy + float(camera[9]) * diagonal
        return replace(
            centred, cx=cx, cy=cy, distortion=(-float(np.clip(camera[10], -0.5, 0.5)) * focal**2, 0.0, 0.0, 0.0, 0.0)
        )


def cameras_for(rays: CandidateRays, probes: Probes, lens: Lens, effort: int) -> tuple[Array, Array]:
    """(C, 11) distinct cameras that fit one hypothesis of `rays` and see the part in front, and their (C,) misfits."""
    with np.errstate(all="ignore"):
        smooth = probes.slopes is not None
        tried = _around_anchors(rays, lens, effort) if smooth else _over_rotations(rays, lens, effort)
        tried = tried[np.isfinite(tried).all(1)]
        quality = np.zeros(len(tried))
        for block in blocks(len(tried), 500):
            quality[block] = _quality(rays, lens, tried[block])
        tried = tried[np.argsort(quality)[: min(300, int(np.isfinite(quality).sum()))]]
        if not len(tried):
            return tried, np.zeros(0)
        starts = tried[distinct(tried[:, :3], (8 if smooth else 16) * (1 + effort), _BASIN)]

        def residuals(placements: Array) -> Array:
            return lens.relative_residuals(rays, np.pad(placements, ((0, 0), (0, CAMERA - _PLACEMENT))))

        found = np.pad(
            minimise(residuals, starts[:, :_PLACEMENT], 18, keep=4 * (1 + effort))[0],
            ((0, 0), (0, CAMERA - _PLACEMENT)),
        )
        quality = _quality(rays, lens, found)
        found, quality = found[np.isfinite(quality)], quality[np.isfinite(quality)]
        best = distinct(rotations(found[:, :3]).reshape(-1, 9), 3 + effort, 0.1)
    return found[best], quality[best]


def _quality(rays: CandidateRays, lens: Lens, cameras: Array) -> Array:
    """(B,) misfits, infinite for cameras that put much of the part behind themselves or the displays."""
    possible = lens.meet(rays, cameras).possible(rays) > _IN_FRONT
    quality = np.full(len(cameras), np.inf)
    if possible.any():
        quality[possible] = typical_square(lens.relative_residuals(rays, cameras[possible]))
    return quality


def _cameras(turns: Array, positions: Array, distances: Array, focals: Array) -> Array:
    """(B, 11) cameras of (B, 3, 3) rotations, (B, 3) positions, and (B,) distances to the part."""
    pivots = positions + turns[:, :, 2] * distances[:, None]
    rotvecs = Rotation.from_matrix(turns).as_rotvec() if len(turns) else np.zeros((0, 3))
    return np.c_[rotvecs, pivots, np.log(distances / focals), np.log(focals), np.zeros((len(turns), 3))]


def _around_anchors(rays: CandidateRays, lens: Lens, effort: int) -> Array:
    """Cameras that fit one probe's ray and the way it moves per pixel.

    Where the part cuts that ray, the direction of view and the focal length are tried. The camera's distance and its
    turn about the view then follow, and half of all places are ruled out because a mirror flips the picture.
    """
    assert rays.centre_slopes is not None and rays.heading_slopes is not None
    rng, count = np.random.default_rng(effort), (2000 if lens.known is None else 1000) * (1 + effort)
    anchor, focals = rng.integers(lens.flat.shape[1], size=count), rng.choice(lens.focals, count)
    along = rays.nearest[0, anchor] - np.exp(rng.uniform(np.log(_DISTANCES[0]), np.log(_DISTANCES[1]), count))
    heading, views = rays.heading[:, 0, anchor], direction(rng.normal(size=(3, count)))
    # Light rarely grazes the part, so favour views against the heading.
    views = direction(views - 0.5 * heading)
    section = rays.centre_slopes[:, :, 0, anchor] + along * rays.heading_slopes[:, :, 0, anchor]
    normals = direction(heading - views)[:, None]
    footprint = section - 2 * normals * inner(section, normals)
    own = np.vstack([lens.flat[:, anchor], focals])
    own_length, own = np.sqrt(inner(own, own)), direction(own)
    own_slopes = np.concatenate([lens.slopes[:, :, anchor], np.zeros((1, 2, count))])
    own_slopes = (own_slopes - own[:, None] * inner(own_slopes, own[:, None])) / own_length
    area, own_area = (inner(cross(s[:, 0], s[:, 1]), v) for s, v in ((footprint, views), (own_slopes, own)))
    distance = np.sqrt(np.abs(area / own_area))
    pairs = np.einsum("isb,jsb->bij", footprint / distance, own_slopes) / own_area[:, None, None]
    # A second station inherits the first's lens, which in a poor start has no ray for some pixels.
    good = (area > 0) & np.isfinite(pairs).all((1, 2))
    turns = nearest_rotation((pairs + 10 * np.einsum("ib,jb->bij", views, own))[good])
    positions = rays.centre[:, 0, anchor] + along * heading - distance * views
    return _cameras(turns, positions.T[good], distance[good], focals[good])


def _over_rotations(rays: CandidateRays, lens: Lens, effort: int) -> Array:
    """For rotations and focal lengths on a grid, the cameras whose rays come closest to meeting the incident rays."""
    turns = Rotation.from_quat(np.random.default_rng(effort).normal(size=(1000 * (1 + effort), 4))).as_matrix()
    heading, centre, cameras = rays.heading, rays.centre, []
    for focal in lens.focals:
        views = direction(np.einsum("bij,jn->ibn", turns, np.vstack([lens.flat, np.full(lens.flat.shape[1], focal)])))
        across = cross(heading, views)
        positions = reweighted_fit(across.transpose(1, 2, 0), inner(across, centre)[..., None], 3)[0][..., 0]
        distance = np.median(meet(rays, positions.T[..., None], views, views).distance, axis=1)
        ahead = distance > 0
        cameras.append(_cameras(turns[ahead], positions[ahead], distance[ahead], np.full(ahead.sum(), focal)))
    return np.concatenate(cameras)
