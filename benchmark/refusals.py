"""How long a user waits to be told that a capture cannot be calibrated."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from benchmark.context import Context, table
from benchmark.peer import peer_seconds
from mirror_recon import Correspondences, MirrorReconError, calibrate
from mirror_recon.geometry.mirroring import unmirrored
from mirror_recon.simulation.hardware import ORDINARY
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import trace

_NOISE_PX, _LIMIT_F = 0.05, 5


def run(context: Context) -> str:
    """The section on refusals."""
    size = (160, 120) if context.quick else (1280, 960)
    freeform = _capture("freeform", size)
    cases = {
        "A flat": _capture("flat", size),
        "One ball": _capture("ball", size),
        "Another part at the second pose": _with_pose(freeform, _capture("panel", size), 1),
        "A mirrored display": unmirrored(freeform, "display-x"),
    }
    seconds = {name: _seconds_to_refuse(seen) for name, seen in cases.items()}
    peer = peer_seconds()
    rows = [
        [name, took, took / peer, _LIMIT_F, "yes" if took <= _LIMIT_F * peer else "no"]
        for name, took in seconds.items()
    ]
    return (
        f"## Refusals\n\n`calibrate` at {size[0]}x{size[1]} on an ordinary monitor, until it raises its error. For the "
        f"last two, the search for a start runs through all its rounds. F = {peer:.2f} s.\n\n"
        + table(["Capture", "Seconds", "In F", "Limit", "Holds"], rows)
    )


def _capture(part: str, size: tuple[int, int]) -> Correspondences:
    truth = trace(bench_scene(part, size, hardware=ORDINARY))
    return truth.observed(_NOISE_PX * MONITOR.pitch[0], np.random.default_rng(0))


def _with_pose(seen: Correspondences, other: Correspondences, pose: int) -> Correspondences:
    """`seen`, with what its pixels see in `other` at one pose."""
    image, xy = np.full((*seen.image_size, 2), np.nan), seen.display_xy.copy()
    image[tuple(other.pixels.T)] = other.display_xy[pose]
    xy[pose] = image[tuple(seen.pixels.T)]
    return replace(seen, display_xy=xy)


def _seconds_to_refuse(seen: Correspondences) -> float:
    began = time.perf_counter()
    try:
        calibrate(seen)
    except MirrorReconError:
        return time.perf_counter() - began
    raise AssertionError("The capture was calibrated, and should have been refused.")
