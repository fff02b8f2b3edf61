"""Predicted errors against the scatter of repeated noisy solves."""

from __future__ import annotations

from functools import cache

import numpy as np

from benchmark.context import Context, table
from benchmark.workers import in_processes
from mirror_recon import measure, reconstruct
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import Truth, trace

_SIZE, _NOISE_PX, _DRAWS = (320, 240), 0.1, 30
_CASES = (
    ("freeform", "nothing", "surface"),
    ("freeform", "nothing", "rays"),
    ("freeform", "the camera", "surface"),
    ("freeform", "the rig, exactly", "surface"),
    ("freeform", "the rig, exactly", "rays"),
    ("flat", "the rig, from the freeform", "surface"),
)


def run(context: Context) -> str:
    """The section on error bars."""
    draws = 1 if context.quick else _DRAWS
    jobs = [(*case, seed) for case in _CASES for seed in range(draws)]
    found = 1e6 * np.sqrt(np.square(in_processes(_draw, jobs)).reshape(len(_CASES), draws, -1).mean(1))
    rows = [
        [*case, position, said, position / said, form, form_said, form / form_said]
        for case, (position, said, form, form_said) in zip(_CASES, found.tolist(), strict=True)
    ]
    header = ["Part", "Known", "Method", "Position, um", "predicted", "ratio", "Form, um", "predicted", "ratio"]
    return (
        f"## Error bars\n\nThe RMS over {draws} solves at {_SIZE[0]}x{_SIZE[1]}, each with new noise of {_NOISE_PX} "
        "display pixels whose size the solver is not told. An honest prediction gives a ratio of 1. Where one unknown "
        f"dominates the error, chance alone moves the ratio by {(2 * draws) ** -0.5:.2f}. The hardware is ideal here. "
        "A calibration by `surface` allows for flaws that could hide in the noise, which lowers its ratios."
        f"\n\n{table(header, rows)}"
    )


@cache
def _truth(part: str) -> Truth:
    return trace(bench_scene(part, _SIZE))


def _draw(job: tuple[str, str, str, int]) -> tuple[float, float, float, float]:
    part, known, method, seed = job
    scene, rng, noise = bench_scene(part, _SIZE), np.random.default_rng(seed), _NOISE_PX * MONITOR.pitch[0]
    seen = _truth(part).observed(noise, rng)
    if known == "the rig, from the freeform":
        found = measure(seen, reconstruct(_truth("freeform").observed(noise, rng)).calibration, method=method)
    else:
        camera = scene.camera if known == "the camera" else None
        rig = scene.calibration if known == "the rig, exactly" else None
        found = reconstruct(seen, method=method, camera=camera, calibration=rig)
    error = errors(found.pixels, found.points, _truth(part))
    return error.position_m, found.position_sigma_m, error.form_m, found.form_sigma_m
