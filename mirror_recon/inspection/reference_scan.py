"""A scan of a good part, in place of CAD. Its shape, holes and edges make the nominal, and its gloss is design too."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.masks import Cells, grown, shrunk
from mirror_recon.inspection.defects.search import Search, find_defects
from mirror_recon.inspection.form.comparison import compare
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.outline import lit_poses
from mirror_recon.inspection.form.tolerance import Finding
from mirror_recon.inspection.raster import Raster, blur
from mirror_recon.inspection.recipe.recipe import MISSING_MARK
from mirror_recon.inspection.wording import percent

_FEWEST_POINTS = 1000
_LATTICE, _MOST_DETAIL = 120_000, 80_000
"""Vertices: spread evenly, and added where the surface bends sharply. More would take long and add only noise."""
_OFF_GRID = np.array([0.03, 0.017])
"""Pixels. A ray through a vertex can slip between its faces, and a part in the same place would cast only such rays."""
_SHARP = 4.0  # times the usual bend, which is texture
_SLACK_PX = 3  # how far a designed mark or edge may lie from the reference's
_GLOSS_KINDS, _SURPLUS_KINDS = ("scratch", "matt spot", "gap"), ("excess material", "missing hole")
_AS_GLOSSY = np.array([0.75, 0.5])
"""The shares of the reference's contrast and brightness that a like finish keeps. Colour varies more than gloss."""
_NOTABLY_LIT = 0.25  # of a surplus. The reference would have shown that much of it.
_FEWEST_DULLER = 4  # pixels


class ReferenceScan(Nominal):
    """The part's frame has its origin in the middle of the scan, z towards the camera, and x along the image's rows.

    Attributes:
        camera_from_part: Where the good part lay.
    """

    def __init__(self, scan: Measurement, name: str = "", sha256: str = "") -> None:
        if scan.doubts:
            raise BadInputError(f"cannot serve as a reference. {scan.doubts[0]}")
        if scan.method != "surface" or len(scan.points) < _FEWEST_POINTS:
            raise BadInputError("cannot serve as a reference. Reconstruct a dense capture by the `surface` method.")
        z = unit(scan.normals.mean(0))
        y = unit(np.cross(z, [1.0, 0, 0]))
        self.camera_from_part = Pose(np.stack([np.cross(y, z), y, z], 1), scan.points.mean(0))
        vertices, faces = _meshed(scan)
        super().__init__(Mesh(self.camera_from_part.inverse().apply(vertices), faces, name, "", sha256))
        self._camera, self._sigmas = scan.calibration.camera, (scan.form_sigma_m, scan.position_sigma_m)
        own = find_defects(scan, self, compare(scan, self, None, self.camera_from_part))
        self._least_height, self._gloss = own.least_height, _gloss(scan)
        self._marks = [one for one in own.defects if one.kind in _GLOSS_KINDS]
        self._marked = self._near(np.vstack([np.empty((0, 3)), *(_places(mark) for mark in self._marks)]))
        self._rig, self._fewest_views = scan.calibration, max(int(scan.views.min()), 1)

    def sigma(self, of_position: bool) -> float:
        """The RMS uncertainty of its form, or of its position, in metres."""
        return self._sigmas[of_position]

    def revised(
        self, search: Search, scan: Measurement, camera_from_part: Pose
    ) -> tuple[Search, list[Finding], list[str]]:
        """The search of another part without what the reference has too, and with the marks that the part lacks.

        Also what speaks against a pass, and what could not be checked.
        """
        to_reference, gloss = self.camera_from_part @ camera_from_part.inverse(), _gloss(scan)
        defects = [one for one in search.defects if not self._is_unknown(one, scan, to_reference)]
        findings, unchecked = [], []
        if len(defects) < len(search.defects):
            unchecked.append("The scan reaches past what was lit of the reference, and is not judged there.")
        if gloss and not self._gloss:
            unchecked.append("The reference has no brightness and contrast, so the gloss was not compared with it.")
        if gloss and self._gloss:
            defects = [one for one in defects if not self._is_design(one, scan, gloss[0], to_reference)]
            defects += self._missing_marks(scan, gloss[0], to_reference.inverse())
            if (kept := gloss[1] / self._gloss[1]) < _AS_GLOSSY[0]:
                reason = (
                    f"The fringes have {percent(kept)} of the reference's contrast. Either the whole part is duller, "
                    "or the focus or the patterns have changed."
                )
                findings.append(Finding("undecided", reason))
        # The reference's texture passes for design, and hides as much again.
        least = search.least_height + self._least_height
        return search._replace(defects=tuple(defects), least_height=least), findings, unchecked

    def _is_unknown(self, defect: Defect, scan: Measurement, to_reference: Pose) -> bool:
        """Whether it is only mirror where the reference's rig would not have seen the display, had there been any."""
        if defect.kind not in _SURPLUS_KINDS:
            return False
        covered = np.zeros(scan.calibration.camera.size[::-1], bool)
        covered[_cells(scan, _places(defect))] = True
        own = covered[_in_image(scan.pixels, scan.calibration.camera.size)]
        points, normals = to_reference.apply(scan.points[own]), scan.normals[own] @ to_reference.rotation.T
        pixels = self._camera.project(points)
        in_image = ((pixels > _SLACK_PX) & (pixels < np.subtract(self._camera.size, _SLACK_PX))).all(1)
        lit = in_image & (lit_poses(self._rig, points, normals) >= self._fewest_views)
        return bool(own.any() and lit.mean() < _NOTABLY_LIT)

    def _is_design(self, defect: Defect, scan: Measurement, gloss: Array, to_reference: Pose) -> bool:
        """Whether it lies within the reference's marks, and is nowhere duller, as a scratch across one would be."""
        if defect.kind not in _GLOSS_KINDS or defect.disputed or not self._gloss:
            return False
        places = _places(defect)
        there = self._cells(to_reference.apply(places))
        if not self._marked[there].all():
            return False
        if defect.blind and not any(mark.blind for mark in self._marks):
            return False
        duller = gloss[_cells(scan, places)] < _AS_GLOSSY * _dullest_nearby(self._gloss[0])[there]
        return bool(duller.any(1).sum() < _FEWEST_DULLER)

    def _missing_marks(self, scan: Measurement, gloss: Array, from_reference: Pose) -> Iterator[Defect]:
        assert self._gloss
        dullest = _dullest_nearby(gloss)[..., 0] if self._marks else gloss
        for mark in self._marks:
            places, planned = from_reference.apply(_places(mark)), self._gloss[0][self._cells(_places(mark))][:, 0]
            dull = planned < _AS_GLOSSY[0]
            lacking = dull & (_AS_GLOSSY[0] * dullest[_cells(scan, places)] > planned)
            if lacking.sum() >= max(_FEWEST_DULLER, dull.sum() / 4):
                position, normal = from_reference.apply(mark.position), from_reference.rotation @ mark.normal
                yield replace(mark, kind=MISSING_MARK, position=position, normal=normal, places=places, blind=False)

    def _cells(self, points: Array) -> Cells:
        return _in_image(self._camera.project(points), self._camera.size)

    def _near(self, points: Array) -> Array:
        """(H, W) the reference's pixels near (N, 3) points in its camera's frame."""
        mask = np.zeros(self._camera.size[::-1], bool)
        mask[self._cells(points)] = True
        return grown(mask, _SLACK_PX)


def _places(defect: Defect) -> Array:
    return defect.position[None] if defect.places is None else defect.places


def _cells(scan: Measurement, points: Array) -> Cells:
    return _in_image(scan.calibration.camera.project(points), scan.calibration.camera.size)


def _in_image(pixels: Array, size: tuple[int, int]) -> Cells:
    return tuple(np.clip(np.rint(pixels), 0, np.subtract(size, 1)).astype(int).T[::-1])


def _gloss(scan: Measurement) -> tuple[Array, float] | None:
    """(H, W, 2) contrast and brightness at the best pose over the part's medians, and that median of the contrast."""
    if not scan.record or scan.record.contrast is None or scan.record.brightness is None:
        return None
    best = [np.fmax.reduce(images.astype(np.float32)) for images in (scan.record.contrast, scan.record.brightness)]
    image = np.nan_to_num(np.dstack(best))
    usual = np.median(image[tuple(scan.pixels.astype(int).T[::-1])], 0)
    return image / usual, float(usual[0])


def _dullest_nearby(gloss: Array) -> Array:
    return cv2.erode(gloss, np.ones((2 * _SLACK_PX - 1,) * 2, np.uint8))


def _meshed(scan: Measurement) -> tuple[Array, Array]:
    """(V, 3) vertices in the camera frame and (F, 3) faces. They reach a pixel past the scan, as the part does."""
    raster = Raster.around(scan, scan.pixels[:1])
    distance, nearest = ndimage.distance_transform_edt(~raster.filled, return_indices=True)
    source, within = raster.index[tuple(nearest)], distance <= 1
    piece = np.where(within, scan.piece[source], -1).astype(np.float32)
    around = np.ones((3, 3), np.uint8)
    border = within & (~shrunk(within, 1) | (cv2.erode(piece, around) != cv2.dilate(piece, around)))
    stride = int(np.ceil(np.sqrt(len(scan.points) / _LATTICE)))
    chosen = grown(border, 1) | _detail(raster.image(scan.normals), stride)
    chosen[::stride, ::stride] = True
    chosen &= within

    pixels, source = raster.pixels[chosen], source[chosen]
    rays, normals = scan.calibration.camera.rays(pixels + _OFF_GRID), scan.normals[source]
    vertices = rays * (dot(scan.points[source], normals) / dot(rays, normals))[:, None]
    faces = Delaunay(pixels).simplices[:, ::-1]
    sides = pixels[faces] - pixels[np.roll(faces, 1, 1)]
    # A triangle across a hole or a notch has all its corners on the border, and a side longer than a pixel's diagonal.
    across = border[chosen][faces].all(1) & (norm(sides).max(1) > 1.5)
    flat = sides[:, 0, 0] * sides[:, 1, 1] == sides[:, 0, 1] * sides[:, 1, 0]
    return vertices, faces[~across & ~flat & (np.ptp(piece[chosen][faces], axis=1) == 0)]


def _detail(normals: Array, stride: int) -> Array:
    """(H, W) where (H, W, 3) normals turn too sharply for a lattice of this stride."""
    bend = norm(normals - np.dstack([blur(np.ascontiguousarray(normals[..., axis]), stride) for axis in range(3)]))
    known = bend[np.isfinite(bend)]
    return bend > max(_SHARP * np.median(known), np.quantile(known, max(1 - _MOST_DETAIL / len(known), 0)))
