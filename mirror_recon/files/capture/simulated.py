"""A capture folder of a simulated scene, with the true rig beside the photographs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mirror_recon.coding.patterns import render
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.progress import Progress, silent
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.tracing import Scene, Truth

TRUE_CALIBRATION = "true_calibration.yaml"


def check_empty(folder: Path) -> None:
    """Refuse a folder that holds anything: simulated photographs must never join real ones."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise BadInputError(f"{folder}: exists and is not an empty folder. Remove it, or choose another.")


def write_simulated_capture(
    folder: Path,
    scene: Scene,
    truth: Truth,
    sequence: PatternSequence,
    seed: int = 0,
    progress: Progress = silent,
    albedo: float = 0.0,
) -> None:
    """Photograph `sequence` at each of the scene's poses. The true calibration is written last.

    With an `albedo`, the part is painted.
    """
    check_empty(folder)
    writer, rng, count = CaptureWriter(folder, sequence), np.random.default_rng(seed), len(scene.display_poses)
    for index in range(count):
        if albedo:
            photographer = Photographer.of_paint(albedo, scene, truth, index, rng=rng)
        else:
            photographer = Photographer(truth.correspondences, index, scene.display, rng=rng)
        with writer.pose() as pose:
            for frame, pattern in enumerate(sequence.patterns):
                progress("Photographing", (index + frame / len(sequence)) / count)
                pose.add(photographer.shoot(render(pattern, scene.display)))
    write_calibration(folder / TRUE_CALIBRATION, scene.calibration)
