"""Small simulated photographs for the tests of the decoders and of the capture folder."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from mirror_recon.arrays import rms
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.coding.sequence import Flat, Fringe, PatternSequence
from mirror_recon.geometry.display import Display
from mirror_recon.simulation.photograph import Optics, Photographer, recorded
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import trace

DISPLAY = Display((960, 540), MONITOR.size_m)
SIZE = (200, 150)
FRINGES = make_sequence(DISPLAY)
FAST = make_sequence(DISPLAY, "fast")
HIERARCHICAL = make_sequence(DISPLAY, "hierarchical")
SCENE = bench_scene("freeform", SIZE, display=DISPLAY)


@cache
def exact(scene=SCENE):
    return trace(scene).correspondences


@cache
def _drawn(pattern):
    return render(pattern, DISPLAY)


def shoot(sequence=FRINGES, *, scene=SCENE, pose=1, seed=0, screen=None, **optics):
    """The photographs of one pose. `screen` changes each pattern before it is shown."""
    camera = Photographer(
        exact(scene), pose, DISPLAY, Optics(**{"defocus_px": 0} | optics), np.random.default_rng(seed)
    )
    draw = _drawn if len(sequence) < 100 else lambda pattern: render(pattern, DISPLAY)
    return [camera.shoot(screen(draw(p).copy()) if screen else draw(p)) for p in sequence.patterns]


@cache
def plain(sequence=FRINGES, pose=1):
    return tuple(shoot(sequence, pose=pose, seed=pose))


def noiseless(sequence=FRINGES, **options):
    """(frames, height, width) light as a share of full scale, without the room's."""
    return np.array(shoot(sequence, **{"bits": 16, "full_well": 1e12, "ambient": 0} | options), np.float32) / 65535


def with_noise(light, ambient=0.03):
    rng = np.random.default_rng(0)
    return [recorded((frame + ambient).astype(np.float32), Optics(), rng) for frame in light]


def fringes(periods, steps):
    waves = [Fringe(axis, p, 2 * np.pi * k / steps) for axis in "xy" for p in periods for k in range(steps)]
    return PatternSequence.numbered(DISPLAY, [Flat(0), Flat(1), *waves])


def replaced(frames, changes):
    return [changes.get(index, frame) for index, frame in enumerate(frames)]


def desktop():
    return cv2.resize(np.random.default_rng(1).integers(0, 255, (9, 12), np.uint8), SIZE)


def true_image(scene=SCENE, pose=1):
    image = np.full((*scene.camera.size[::-1], 2), np.nan)
    image[exact(scene).pixels[:, 1], exact(scene).pixels[:, 0]] = exact(scene).display_xy[pose]
    return image


@dataclass
class Score:
    """Errors in display pixels and over the claimed sigma, and pixels that are lost or invented."""

    rms: float
    worst: float
    over_sigma: float
    lost: float
    invented: int


def score(decoded, truth=None):
    truth = true_image() if truth is None else truth
    lit = np.isfinite(truth[..., 0])
    both = lit & decoded.seen
    error = (decoded.image[..., :2] - truth)[both]
    return Score(
        rms(error / DISPLAY.pitch),
        np.abs(error / DISPLAY.pitch).max(),
        rms(error / decoded.image[both][:, 2:]),
        1 - both.sum() / lit.sum(),
        (decoded.seen & ~lit).sum(),
    )
