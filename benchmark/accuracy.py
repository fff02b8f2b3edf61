"""The error of the whole chain, from photographs to the surface with nothing known, over several draws of the noise."""

from __future__ import annotations

import numpy as np

from benchmark.context import Context, table
from benchmark.workers import in_processes
from mirror_recon import reconstruct
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

_SIZES = ((320, 240), (640, 480), (1280, 960))
_DRAWS = 12
"""With nothing known, the error is nearly one random number. The mean of so many is good to about a fifth."""


def run(context: Context) -> str:
    """The section on accuracy."""
    sizes, draws = ([(160, 120)], 2) if context.quick else (_SIZES, _DRAWS)
    found = 1e6 * np.array(in_processes(_draw, [(size, seed) for size in sizes for seed in range(draws)]))
    rows = []
    for size, figures in zip(sizes, found.reshape(len(sizes), draws, -1), strict=True):
        position, position_said, form, form_said = figures.T
        rows.append(["{}x{}".format(*size), *_summary(position, position_said), *_summary(form, form_said)])
    header = ["Camera", "Position, um", "worst", "predicted", "Form, um", "worst", "predicted"]
    return (
        f"## Accuracy\n\nThe mean and the worst of {draws} scans with nothing known. Each is photographed anew under "
        "the default fringes, in 8 bits with shot noise and a gamma of 2.2, then decoded and reconstructed. The "
        "prediction is an RMS, so the mean of honest errors lies up to a fifth below it.\n\n" + table(header, rows)
    )


def _summary(true: np.ndarray, predicted: np.ndarray) -> tuple[float, float, float]:
    return float(true.mean()), float(true.max()), float(predicted.mean())


def _draw(job: tuple[tuple[int, int], int]) -> tuple[float, float, float, float]:
    scene, rng = bench_scene(image_size=job[0]), np.random.default_rng(job[1])
    truth, sequence, poses = trace(scene), make_sequence(scene.display), []
    for index in range(len(scene.display_poses)):
        camera = Photographer(truth.correspondences, index, scene.display, rng=rng)
        poses.append(decode_pose(sequence, (camera.shoot(render(one, scene.display)) for one in sequence.patterns)))
    found = reconstruct(combine(poses, scene.display.size_m))
    error = errors(found.pixels, found.points, truth)
    return error.position_m, found.position_sigma_m, error.form_m, found.form_sigma_m
