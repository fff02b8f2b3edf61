"""Whole rigs to start the adjustment from, found with no hint from the user."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.initial.camera import CAMERA, Lens, cameras_for
from mirror_recon.calibration.initial.overlap import FEWEST_PROBES, best_triples
from mirror_recon.calibration.initial.poses import APART, pose_on_rays, relative_poses, triple_rays
from mirror_recon.calibration.initial.probes import Probes
from mirror_recon.calibration.initial.rays import CandidateRays, candidate_rays
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.vectors import direction
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import BOW
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.robust.multistart import distinct, minimise

_LENS_LEEWAY = (0.1, 0.1, 0.2)  # of the principal point in diagonals, and of the radial term
_IN_FRONT = 0.75  # the share of the part that must lie before the camera and the displays; the rest may be outliers


@dataclass(frozen=True, eq=False)
class Proposer:
    """Proposes rigs that fit `probes`. A higher `effort`, from 0, tries more and other guesses."""

    probes: Probes
    camera: Camera | None
    effort: int
    tick: Callable[[], None]

    def with_known_poses(self, poses: Sequence[Pose]) -> list[Calibration]:
        """Rigs, best first, for displays at `any_frame_from_display`."""
        centred = [self._centred(poses[0].inverse() @ pose) for pose in poses]
        turns, shifts = np.array([[p.rotation for p in centred]]), np.array([[p.translation for p in centred]])
        views = self.probes.visible.sum(0)
        probes = self.probes.select(np.flatnonzero(views >= (3 if np.sum(views >= 3) > 50 else 2)))
        if not len(probes.pixels):
            return []
        few, many = probes.thinned(self._few), probes.thinned(self._many)
        with np.errstate(all="ignore"):
            rays = candidate_rays(many, turns, shifts)
            cameras, _ = cameras_for(candidate_rays(few, turns, shifts), few, self._lens(few), self.effort)
        return [self._rig(many, found, centred) for found in self._polish(many, cameras, lambda _: rays)]

    def with_unknown_poses(self) -> list[Calibration]:
        """Rigs, best first, built up from the three poses that overlap best."""
        triples = best_triples(self.probes, np.ones(len(self.probes.xy), bool))
        if not triples:
            return []
        triple = triples[self.effort % len(triples)]
        rigs = (self._completed(rig, triple) for rig in self._three_poses(triple))
        return [rig for rig in rigs if rig is not None]

    def _three_poses(self, triple: Array) -> list[Calibration]:
        """Rigs, best first, with only the poses of these three indices."""
        probes = self.probes.select(np.flatnonzero(self.probes.visible[triple].all(0)), triple)
        few, many = probes.thinned(self._few), probes.thinned(self._many)
        starts, misfits = [], []
        for poses in relative_poses(probes, self.effort):
            self.tick()
            with np.errstate(all="ignore"):
                cameras, misfit = cameras_for(triple_rays(few, poses[None]), few, self._lens(few), self.effort)
            starts += [np.r_[camera, poses, np.zeros(3)] for camera in cameras]
            misfits += list(misfit)
        best = np.array(starts)[np.argsort(misfits)[: 4 * (1 + self.effort)]]

        def rays(unknowns: Array) -> CandidateRays:
            return triple_rays(many, unknowns[:, CAMERA:-3], unknowns[:, -3:] if many.slopes is not None else None)

        rigs = []
        for found in self._polish(many, best, rays):
            poses = [Pose.identity(), *(Pose.from_rotvec(p[:3], p[3:]) for p in found[CAMERA:-3].reshape(2, 6))]
            bow = dict(zip(BOW.parameters, (found[-3:] * max(self._size)).tolist(), strict=True))
            rigs.append(self._rig(many, found, poses).with_parameters(bow))
        return rigs

    def _polish(self, probes: Probes, starts: Array, rays_of: Callable[[Array], CandidateRays]) -> Array:
        """The distinct, physically possible minima of all residuals in sigmas that fit nearly as well as the best."""
        if not len(starts):
            return starts
        lens = self._lens(probes)
        # The principal point, k1 and the bow stay modest. Without slopes they stay as they are.
        leeway = np.full(starts.shape[1], np.inf)
        leeway[8:CAMERA], leeway[CAMERA + 12 :] = _LENS_LEEWAY, BOW.prior_sigma
        leeway[10] *= 1 if probes.slopes is not None else 0.01

        def residuals(unknowns: Array) -> Array:
            self.tick()
            rays = rays_of(unknowns)
            meeting = lens.meet(rays, unknowns[:, :CAMERA])
            rows = np.concatenate([[meeting.gap], meeting.stretch * probes.span]) / rays.sigma(meeting.along)
            own = np.broadcast_to(rays.residuals, (len(rays.residuals), *meeting.gap.shape))
            prior = np.zeros((1, *meeting.gap.shape))
            prior[0, :, : len(leeway)] = (unknowns / leeway)[:, : prior.shape[2]]
            return np.concatenate([rows, own, prior])

        found, quality = minimise(residuals, starts, 50, keep=2 + self.effort)
        with np.errstate(all="ignore"):
            rays = rays_of(found)
            possible = lens.meet(rays, found[:, :CAMERA]).possible(rays) > _IN_FRONT
        found, quality = found[possible], quality[possible]
        found = found[quality <= (2 + 8 * self.effort) * quality.min(initial=np.inf)]
        turns, positions = lens.placement(found)
        return found[distinct(np.c_[turns.reshape(-1, 9), positions], 3, APART)]

    def _completed(self, rig: Calibration, triple: Array) -> Calibration | None:
        """`rig` of three poses with all others added, or None if one cannot be placed."""
        placed = dict(zip(triple.tolist(), rig.display_poses, strict=True))
        seen = self.probes.visible
        while len(placed) < len(seen):
            self.tick()
            waiting = np.isin(np.arange(len(seen)), list(placed), invert=True)
            shared = seen & (seen[~waiting].sum(0) >= 2) & waiting[:, None]
            stations = best_triples(self.probes, waiting)
            pose = int(shared.sum(1).argmax())
            if shared[pose].sum() >= (4 * FEWEST_PROBES if stations else FEWEST_PROBES):
                if not (found := self._on_known_rays(rig, placed, pose, np.flatnonzero(shared[pose]))):
                    return None
                placed[pose] = found
                continue
            others = replace(self, camera=rig.camera)._three_poses(stations[0]) if stations else []
            if not others:
                return None
            placed = dict(zip(stations[0].tolist(), others[0].display_poses, strict=True)) | placed
        return replace(rig, display_poses=tuple(placed[k] for k in range(len(seen))))

    def _on_known_rays(self, rig: Calibration, placed: dict[int, Pose], pose: int, shared: Array) -> Pose | None:
        """`camera_from_display` of one more pose, from the probes that also see two placed ones."""
        probes, unit = self.probes.select(shared).thinned(100), max(self._size)
        xy = probes.xy[list(placed)] * unit + np.divide(self._size, 2)
        seen = Correspondences(self.probes.image_size, self._size, probes.pixels, xy)
        paths = LightPaths.of(seen, replace(rig, display_poses=tuple(placed.values())))
        fit = paths.fit()
        points = paths.rays * fit.depth
        headings = direction(fit.target - points)
        good = np.isfinite(headings[0])
        if good.sum() < FEWEST_PROBES:
            return None
        found = pose_on_rays(probes.xy[pose, good], points[:, good] / unit, headings[:, good])
        return self._cornered(Pose.from_rotvec(found[:3], found[3:]))

    def _rig(self, probes: Probes, found: Array, centred: Sequence[Pose]) -> Calibration:
        """From a camera's unknowns and the poses of the displays' centres in the same frame."""
        lens = self._lens(probes)
        turns, positions = lens.placement(found[None])
        camera_from_frame = Pose(turns[0], positions[0]).inverse()
        poses = tuple(self._cornered(camera_from_frame @ pose) for pose in centred)
        return Calibration(lens.intrinsics(found), poses, display_size=self._size)

    def _centred(self, pose: Pose) -> Pose:
        """A pose of the display's corner in metres as one of its centre in the probes' unit."""
        return Pose(pose.rotation, pose.apply(np.array([*self._size, 0]) / 2) / max(self._size))

    def _cornered(self, pose: Pose) -> Pose:
        """The inverse of `_centred`."""
        corner = pose.translation * max(self._size) - pose.rotation[:, :2] @ self._size / 2
        return Pose(pose.rotation, corner)

    def _lens(self, probes: Probes) -> Lens:
        return Lens.of(probes.pixels, self.probes.image_size, self.camera)

    @property
    def _size(self) -> tuple[float, float]:
        return self.probes.display_size

    @property
    def _few(self) -> int:
        """Probes to rank guesses by. One with slopes tells about as much as three without."""
        return 16 if self.probes.slopes is not None else 40

    @property
    def _many(self) -> int:
        """Probes to polish on."""
        return (60 if self.probes.slopes is not None else 200) + 30 * self.effort
