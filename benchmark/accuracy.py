"""The error of the whole chain, from photographs to the surface with nothing known, over several draws of the noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmark.context import Context, table
from benchmark.workers import in_processes
from mirror_recon import reconstruct
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.simulation.hardware import HARDWARE
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

_CASES = (((640, 480), "ideal"), ((640, 480), "monitor"), ((1280, 960), "monitor"))
_DRAWS = 12
"""With nothing known, the error is nearly one random number. The mean of so many is good to about a fifth."""


def run(context: Context) -> str:
    """The section on accuracy."""
    cases, draws = ([((160, 120), "monitor")], 2) if context.quick else (_CASES, _DRAWS)
    found = 1e6 * np.array(in_processes(_draw, [(*case, seed) for case in cases for seed in range(draws)]))
    rows = []
    for (size, kind), figures in zip(cases, found.reshape(len(cases), draws, -1), strict=True):
        position, position_said, form, form_said = figures.T
        rows.append(["{}x{}".format(*size), kind, *_summary(position, position_said), *_summary(form, form_said)])
    header = ["Camera", "Hardware", "Position, um", "worst", "predicted", "Form, um", "worst", "predicted"]
    return (
        f"## Accuracy\n\nThe mean and the worst of {draws} scans with nothing known. Each has its own draw of "
        "[the hardware's flaws](planning.md#the-hardware). It is photographed under "
        "the default fringes, in 8 bits with shot noise and a gamma of 2.2, then decoded and reconstructed. The "
        "prediction is an RMS, so the mean of honest errors lies up to a fifth below it.\n\n" + table(header, rows)
    )


def _summary(true: np.ndarray, predicted: np.ndarray) -> tuple[float, float, float]:
    return float(true.mean()), float(true.max()), float(predicted.mean())


def _draw(job: tuple[tuple[int, int], str, int]) -> tuple[float, float, float, float]:
    size, kind, seed = job
    scene, rng = bench_scene(image_size=size, hardware=replace(HARDWARE[kind], seed=seed)), np.random.default_rng(seed)
    truth, sequence, poses = trace(scene), make_sequence(scene.display), []
    for index in range(len(scene.display_poses)):
        camera = Photographer(truth.correspondences, index, scene.display, rng=rng)
        poses.append(decode_pose(sequence, (camera.shoot(render(one, scene.display)) for one in sequence.patterns)))
    found = reconstruct(combine(poses, scene.display.size_m))
    error = errors(found.pixels, found.points, truth)
    return error.position_m, found.position_sigma_m, error.form_m, found.form_sigma_m
