"""Seeded random parts in random rigs, to find out where the solver fails."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import FLAT
from mirror_recon.simulation.hardware import Hardware
from mirror_recon.simulation.parts import Ball, Group, Part, Sheet
from mirror_recon.simulation.scenes import Stop, display_poses, facing, with_orange_peel
from mirror_recon.simulation.tracing import Scene, Truth, trace

SHAPES = ("convex", "gentle", "concave", "saddle", "two balls")
MOTIONS = ("by hand", "rail", "turned")
FAULTS = ("none", "none", "random outliers", "inter-reflection")
DISPLAYS = ("monitor", "monitor", "tv", "monitor", "curved", "monitor", "tv")


@dataclass(frozen=True, eq=False)
class Trial:
    """A scene with its truth and one noisy observation. `traits` names its shape, motion, lens, fault and display."""

    scene: Scene
    truth: Truth
    observed: Correspondences
    traits: dict[str, str]


def random_trial(seed: int, image_size: tuple[int, int] = (320, 240), flawed: bool = False) -> Trial:
    """A trial in which at least 3 % of the image sees three poses, and each pose shares in that.

    A `flawed` one has the flaws of real hardware, and one in three of them has orange peel.
    """
    rng, flaws = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    kind = DISPLAYS[seed % 7] if flawed else "ideal"
    shape, motion, fault = SHAPES[seed % 5], MOTIONS[seed % 3], FAULTS[seed % 4]
    while True:
        scene = _scene(rng, image_size, shape, motion)
        if flawed:
            scene = _with_flaws(scene, flaws, kind, seed)
        truth = trace(scene)
        seen = truth.correspondences.seen
        if (seen & (seen.sum(0) >= 3)).sum(1).min() > 0.03 * image_size[0] * image_size[1]:
            break
    noise = scene.display.pitch[0] * np.exp(rng.uniform(np.log(0.04), np.log(0.4)))
    observed = truth.observed(noise, rng, outliers=0.05 * (fault == "random outliers"))
    if fault == "inter-reflection":
        observed = _with_second_bounce(observed, rng)
    field = np.degrees(2 * np.arctan(image_size[0] / 2 / scene.camera.fx))
    lens = "wide" if field > 45 else "long" if field < 15 else "normal"
    traits = {"shape": shape, "motion": motion, "lens": lens, "fault": fault}
    return Trial(scene, truth, observed, traits | ({"display": kind} if flawed else {}))


def _with_flaws(scene: Scene, rng: np.random.Generator, kind: str, seed: int) -> Scene:
    """Warp and sag grow with the display, and no curved one spans more than a radian."""
    screen = scene.display.size_m[0]
    hardware = Hardware(
        glass_m=2e-3 if kind == "tv" else rng.uniform(3e-4, 1.3e-3),
        glass_index=rng.uniform(1.48, 1.54),
        warp_m=screen * rng.uniform(2e-4, 1.2e-3),
        radius_m=max(rng.choice([1.0, 1.5, 1.8, 3.0]), screen) if kind == "curved" else np.inf,
        aspect_error=rng.normal(0, 1.5e-3),
        lens_px=rng.uniform(0.01, 0.06),
        drift_px=rng.uniform(0, 0.05),
        sag_m=screen * rng.uniform(0, 8e-5),
        scatter_m=rng.uniform(2e-5, 1e-4),
        scatter_rad=rng.uniform(2e-5, 1e-4),
        vibration_px=rng.uniform(0, 0.1),
        seed=seed,
    )
    scene = replace(scene, hardware=hardware)
    return with_orange_peel(scene, rng.uniform(5e-8, 3e-7), seed) if rng.random() < 1 / 3 else scene


def _scene(rng: np.random.Generator, image_size: tuple[int, int], shape: str, motion: str) -> Scene:
    width = np.exp(rng.uniform(np.log(0.08), np.log(0.6)))
    focal = image_size[0] * np.exp(rng.uniform(np.log(0.75), np.log(8)))
    cx, cy = np.multiply(image_size, rng.normal(0.5, 0.015, 2)).tolist()
    k1 = rng.uniform(-0.15, 0.05) * (rng.random() < 0.4)
    camera = Camera(image_size, focal, focal, cx, cy, (k1, 0.0, 0.0, 0.0, 0.0))
    centre = np.array([*rng.normal(0, 0.04 * width, 2), width * focal / image_size[0] * rng.uniform(1.0, 1.4)])
    opening, around = np.radians(rng.uniform(30, 85)), rng.uniform(0, 2 * np.pi)
    towards = np.array([np.sin(opening) * np.cos(around), np.sin(opening) * np.sin(around), -np.cos(opening)])
    screen = width * rng.uniform(2, 4)
    display = Display((1920, 1080), (screen, screen * 9 / 16))
    poses = display_poses(display, centre, towards, _stops(rng, width, motion))
    xx, yy, xy = (rng.normal(0, 4e-4 * screen, 3) * [1, 1, 0.3]).tolist()
    part = _part(rng, shape, width, facing(centre, towards - unit(centre)))
    return Scene(part, camera, display, poses, (xx, yy, xy) if rng.random() < 0.3 else FLAT)


def _stops(rng: np.random.Generator, width: float, motion: str) -> list[Stop]:
    """Three to five stops in any order."""
    count, nearest = rng.choice([3, 3, 3, 4, 5]), width * rng.uniform(0.7, 1.4)
    places = (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / (count - 1)
    turns = rng.normal(0, 8, (1 if motion == "rail" else count, 3)) * np.ones((count, 1))
    if motion == "turned":
        quarters = rng.permutation([0, rng.choice([1, 2]), *rng.integers(-1, 3, count - 2)])
        poses = (
            Pose.from_rotvec(np.radians(t)) @ Pose.from_rotvec([0, 0, q * np.pi / 2])
            for t, q in zip(turns, quarters, strict=True)
        )
        turns = np.degrees([pose.rotvec for pose in poses])
    distances = rng.permutation(nearest * (1 + places * rng.uniform(0.5, 1.2)))
    return [(float(distance), tuple(turn.tolist())) for distance, turn in zip(distances, turns, strict=True)]


def _part(rng: np.random.Generator, shape: str, width: float, placement: Pose) -> Part:
    placement = placement @ Pose.from_rotvec([0, 0, rng.uniform(0, np.pi)])
    if shape == "two balls":
        radii = width * rng.uniform(0.2, 0.3, 2)
        centres = placement.apply(np.array([[-1.02 * radii[0], 0, -radii[0]], [1.02 * radii[1], 0, -radii[1]]]))
        return Group(
            [Ball(tuple(centre.tolist()), float(radius)) for centre, radius in zip(centres, radii, strict=True)]
        )
    signs = {"convex": (-1, -1), "gentle": (-0.25, -0.2), "concave": (1, 1), "saddle": (1, -1)}[shape]
    bend = np.multiply(signs, rng.uniform(0.08, 0.35, 2))
    cubic = rng.normal(0, 0.25 * np.abs(bend).mean(), 4)
    ripple, wave = rng.uniform(0, 0.02) * np.abs(bend).mean(), rng.uniform(4, 10, 4)

    def height(x: Array, y: Array) -> Array:
        a, b = x / width, y / width
        smooth = a * a * (bend[0] + cubic[0] * a + cubic[1] * b) + b * b * (bend[1] + cubic[2] * a + cubic[3] * b)
        return width * (smooth + ripple * np.sin(wave[0] * a + wave[1]) * np.sin(wave[2] * b + wave[3]))

    return Sheet(height, (width, width * rng.uniform(0.6, 1.0)), placement)


def _with_second_bounce(seen: Correspondences, rng: np.random.Generator) -> Correspondences:
    """A tenth of the pixels, in one spot, see what other pixels see, mirrored: true rays, but not their own."""
    distance = np.linalg.norm(seen.pixels - seen.pixels[rng.integers(len(seen.pixels))], axis=1)
    spot = np.flatnonzero(distance < np.quantile(distance, 0.1))
    index = np.full(seen.image_size, -1)
    index[tuple(seen.pixels.T)] = np.arange(len(seen.pixels))
    middle = seen.pixels[spot].mean(0).astype(int)
    source = (seen.pixels[spot] - middle)[:, ::-1] + seen.pixels[rng.integers(len(seen.pixels))]
    other = index[tuple(np.clip(source, 0, np.subtract(seen.image_size, 1)).T)]
    xy = seen.display_xy.copy()
    xy[:, spot] = np.where(other[:, None] >= 0, seen.display_xy[:, other], np.nan)
    return replace(seen, display_xy=xy)
