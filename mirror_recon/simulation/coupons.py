"""Small sheets with flaws and an ordinary finish, photographed with pixels of real size.

A pixel here adds up many rays. So a steep flaw washes the fringes out, and one smaller than a pixel lowers their
contrast, as on a real part. The solver's model contains neither.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import ndimage, sparse

from mirror_recon.arrays import Array, blocks, unit
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.coding.sequence import AXES, Flat, PatternSequence
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.mesh import Mesh, height_field_mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.flaws import Flaw
from mirror_recon.simulation.parts import Sheet
from mirror_recon.simulation.photograph import Optics, recorded
from mirror_recon.simulation.scenes import bench_scene, sheet
from mirror_recon.simulation.tracing import Scene, reflect_to_display

SIZE = (0.11, 0.08)
OPTICS = Optics(white=0.7, defocus_px=2.0)

_RAYS = np.stack([np.arange(13), np.arange(13) * 5 % 13], -1) / 13 - 6 / 13
"""Within a pixel: a Fibonacci lattice, in which no two share a row or a column."""
_RAYS_AT_ONCE = 16_384  # so few stay in the processor's cache
_FOCAL_PX = 1750.0  # a pixel is 0.4 mm on the sheet
_MESH_STEP = 0.001
_TEXTURE_STEP = 1e-4
_PEEL_GRAIN, _BLOTCH_GRAIN = 0.7e-3, 6e-3


@dataclass(frozen=True)
class Coupon:
    """A sheet of `SIZE`, and the state of the display that it is photographed under.

    Attributes:
        flaws: What is wrong with it.
        bend: The design: its height's factors of x^2, y^2, x^2 y and x^3, in metres.
        holes: Designed ones, each x, y and diameter.
        peel: The RMS height of its orange peel, whose waves are some millimetres long.
        blotches, speckle: The RMS share by which its reflectance varies over centimetres, and from pixel to pixel.
        haze: The share of the scattered light that reaches the camera.
        specks: The number of dead pixels and grains of dust on the display.
        seed: Of the textures, the specks and the noise.
    """

    flaws: tuple[Flaw, ...] = ()
    bend: tuple[float, float, float, float] = (-0.5, -0.3, 1.5, 1.0)
    holes: tuple[tuple[float, float, float], ...] = ()
    peel: float = 0.0
    blotches: float = 0.0
    speckle: float = 0.0
    haze: float = 0.5
    specks: int = 0
    seed: int = 0

    def design(self, x: Array, y: Array) -> Array:
        """The height that it should have."""
        xx, yy, xxy, xxx = self.bend
        return x * x * (xx + xxy * y + xxx * x) + yy * y * y

    @property
    def part(self) -> Sheet:
        """The sheet with its flaws' relief, in place before the camera."""
        return sheet(lambda x, y: self.design(x, y) + sum(flaw.height(x, y) for flaw in self.flaws), SIZE)

    @property
    def scene(self) -> Scene:
        """The bench, with a camera of 320x200 pixels."""
        return replace(bench_scene(self.part), camera=Camera.centred((320, 200), _FOCAL_PX))

    def nominal(self) -> Mesh:
        """The design, with the holes that it should have."""
        holes = [*self.holes, *(hole for flaw in self.flaws for hole in flaw.planned_holes)]
        step = min([_MESH_STEP, *(diameter / 3 for *_, diameter in holes)])
        mesh = height_field_mesh(self.design, SIZE, step)
        xy, faces = mesh.vertices[:, :2].copy(), mesh.faces
        for *centre, diameter in holes:  # the vertices in a hole move out to its rim
            inside = np.hypot(*(xy - centre).T) < diameter / 2
            faces = faces[~inside[faces].all(1)]
            xy[inside] = centre + diameter / 2 * unit(xy[inside] - centre + 1e-12)
        cut = Mesh(np.column_stack([xy, self.design(*xy.T)]), faces)
        return Mesh(cut.vertices, faces[cut.areas > 1e-3 * step**2], "coupon")

    def correspondences(self) -> Correspondences:
        """Photographed under the default fringes, and decoded."""
        display = self.scene.display
        sequence, shoot = make_sequence(display), Shoot(self)
        poses = [decode_pose(sequence, shoot.photographs(sequence, pose)) for pose in self.scene.display_poses]
        return combine(poses, display.size_m)


class Shoot:
    """The rays of a coupon's pixels, traced once for any number of display poses."""

    def __init__(self, coupon: Coupon, optics: Optics = OPTICS) -> None:
        self._scene, self._optics, self._rng = coupon.scene, optics, np.random.default_rng(coupon.seed)
        camera, part, rng = self._scene.camera, coupon.part, self._rng
        pixels = camera.all_pixels()
        outline = replace(part, size=(SIZE[0] + 0.002, SIZE[1] + 0.002), height=coupon.design)
        near = np.flatnonzero(np.isfinite(outline.hit(camera.rays(pixels))[0]))
        rays = camera.rays((pixels[near, None] + _RAYS).reshape(-1, 2))
        hits = [part.hit(rays[block]) for block in blocks(len(rays), _RAYS_AT_ONCE)]
        depth, normals = map(np.concatenate, zip(*hits, strict=True))
        x, y, _ = part.camera_from_part.inverse().apply(rays * depth[:, None]).T
        solid = np.isfinite(depth)
        for hole_x, hole_y, diameter in coupon.holes:
            solid &= np.hypot(x - hole_x, y - hole_y) >= diameter / 2
        for flaw in coupon.flaws:
            solid &= ~np.asarray(flaw.absent(x, y))
        x, y, self._pixel = x[solid], y[solid], near.repeat(len(_RAYS))[solid]
        self._points, self._normals = rays[solid] * depth[solid, None], normals[solid]
        if coupon.peel:  # so low that only its slopes count
            gradients = np.gradient(coupon.peel * _texture(rng, _PEEL_GRAIN), _TEXTURE_STEP)
            slopes = np.stack([_on_sheet(np.asarray(gradient), x, y) for gradient in gradients], -1)
            self._normals = unit(self._normals - slopes @ part.camera_from_part.rotation[:, :2].T)
        reflectance = np.exp(coupon.speckle * rng.standard_normal(len(pixels)))[self._pixel] / len(_RAYS)
        if coupon.blotches:
            reflectance *= np.exp(coupon.blotches * np.tanh(_on_sheet(_texture(rng, _BLOTCH_GRAIN), x, y)) / 0.63)
        gloss = np.prod([np.ones(len(x)) * flaw.gloss(x, y) for flaw in coupon.flaws], 0)
        self._mirrored = reflectance * gloss
        self._scattered = np.bincount(self._pixel, coupon.haze * reflectance * (1 - gloss), len(pixels))
        self._clear = _specked(self._scene.display.size_px, coupon.specks, optics.defocus_px, rng)

    def photographs(self, sequence: PatternSequence, camera_from_display: Pose) -> Iterator[Array]:
        """The (height, width) photographs of a sequence at one pose."""
        display, optics = self._scene.display, self._optics
        place = np.concatenate(
            [
                reflect_to_display(self._points[block], self._normals[block], camera_from_display, display.size_m)
                for block in blocks(len(self._points), _RAYS_AT_ONCE)
            ]
        )
        place /= display.pitch
        lit = np.isfinite(place[:, 0])
        place = np.clip(place[lit] - 0.5, 0, np.subtract(display.size_px, 1.001))
        weight = self._mirrored[lit] * ndimage.map_coordinates(self._clear, place.T, order=1)
        # Each pattern varies along one axis alone, so a photograph is a matrix times its profile.
        matrices, rows = {}, 2 * np.searchsorted(self._pixel[lit], np.arange(len(self._scattered) + 1))
        for axis, along, extent in zip(AXES, place.T, display.size_px, strict=True):
            first, share = along.astype(int), along % 1
            entries = np.c_[weight * (1 - share), weight * share].ravel(), np.c_[first, first + 1].ravel(), rows
            matrices[axis] = sparse.csr_matrix(entries, (len(self._scattered), extent))
            matrices[axis].sum_duplicates()
        for pattern in sequence.patterns:
            matrix = matrices[getattr(pattern, "axis", "x")]
            centres = np.arange(matrix.shape[1]) + 0.5
            level = pattern.level + 0 * centres if isinstance(pattern, Flat) else pattern.level_at(centres)
            profile = ndimage.gaussian_filter1d((np.rint(255 * level) / 255) ** optics.gamma, optics.defocus_px)
            light = optics.white * (matrix @ profile + self._scattered * profile.mean()) + optics.ambient
            yield recorded(light.reshape(self._scene.camera.size[::-1]).astype(np.float32), optics, self._rng)


def _texture(rng: np.random.Generator, grain: float) -> Array:
    """A random field over the sheet with an RMS of 1, indexed by x and y. `grain` is its blur's sigma in metres."""
    shape = tuple(round(side / _TEXTURE_STEP) + 1 for side in SIZE)
    coarse = rng.standard_normal([round(2 * side / grain) for side in SIZE])
    field = cv2.resize(ndimage.gaussian_filter(coarse, 2), shape[::-1], interpolation=cv2.INTER_CUBIC)
    return field / field.std()


def _on_sheet(field: Array, x: Array, y: Array) -> Array:
    cells = np.stack([x + SIZE[0] / 2, y + SIZE[1] / 2]) / _TEXTURE_STEP
    return ndimage.map_coordinates(field, cells, order=1, mode="nearest")


def _specked(size_px: tuple[int, int], count: int, defocus_px: float, rng: np.random.Generator) -> Array:
    """(width, height) the share of its light that each display pixel gives, as blurred. Half the specks are dust."""
    clear = np.ones(size_px, np.float32)
    for number, (x, y) in enumerate(rng.integers(size_px, size=(count, 2)).tolist()):
        cv2.circle(clear, (y, x), int(rng.integers(1, 4)) * (number % 2), (0,), -1)
    return cv2.GaussianBlur(clear, (0, 0), defocus_px) if count else clear
