"""The decoders' speed against the `fringes` package, and their memory."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from benchmark.context import Context, table
from benchmark.peer import VERSION, peer_seconds
from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.decoder import PoseDecoder, decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.coding.sequence import AXES, PatternSequence, Stripe
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.files.formats.correspondences import read_correspondences
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import trace

_COMMAND = (sys.executable, "-c", "import sys; from mirror_recon.cli import main; sys.exit(main())")


def run(context: Context) -> str:
    """The sections on decoding."""
    return "\n\n".join([_speed(context), _sweep_memory(context)])


def _speed(context: Context) -> str:
    size = (306, 256) if context.quick else (2448, 2048)
    exact, sequence = trace(bench_scene("freeform", size)).correspondences, make_sequence(MONITOR)
    poses = in_parallel(lambda pose: _photographs(exact, pose, sequence, Optics()), range(3))
    peer = peer_seconds()
    in_memory = _best_of(3, lambda: decode_pose(sequence, poses[0]))
    last_frame = min(_after_last_frame(sequence, poses[0]) for _ in range(2))
    capture, archive = context.scratch / "decoding", context.scratch / "decoded.npz"
    _save(capture, sequence, poses)
    reading = _best_of(1, lambda: all(cv2.imread(str(path), -1).size for path in capture.glob("pose_*/*.png")))
    command = _best_of(2, lambda: _call(*_COMMAND, "decode", capture, "-o", archive))
    loading = _best_of(2, lambda: read_correspondences(archive))
    shutil.rmtree(capture)
    archive.unlink()
    numpy = _best_of(5, lambda: _call(sys.executable, "-c", "import numpy"))
    usage = _best_of(5, lambda: _call(*_COMMAND, "--help"))
    rows = [
        _judged("Decode one pose from memory", in_memory, "F / 5", peer / 5),
        _judged("`decode`, three poses of PNG files", command, "(3 F + reading) / 2", (3 * peer + reading) / 2),
        _judged("`mirror-recon --help`", usage, "2 x importing NumPy", 2 * numpy),
    ]
    return (
        "## Decoding speed\n\n"
        f"With `fringes` {VERSION}, F = {peer:.2f} s. Our pose has the same 38 fringes, and black and white: 8-bit "
        f"photographs at {size[0]}x{size[1]}. Times are the best of a few runs.\n\n"
        f"{table(['Task', 'Seconds', 'Limit', 'Limit in seconds', 'Holds'], rows)}\n\n"
        f"Decoding from memory takes F / {peer / in_memory:.1f}, of which {last_frame:.2f} s come after the last "
        f"frame. Reading the PNG files one by one takes {reading:.1f} s, and reading the `.npz` {loading:.2f} s."
    )


def _sweep_memory(context: Context) -> str:
    size = (160, 120) if context.quick else (640, 480)
    exact = trace(bench_scene("freeform", size)).correspondences
    rows = []
    for count in (40, 60 if context.quick else 400):
        steps = [extent / (count // 2 - 2) for extent in MONITOR.size_px]
        stripes = [
            Stripe(axis, (index - 0.5) * step, 1.5 * step)
            for axis, step in zip(AXES, steps, strict=True)
            for index in range(count // 2)
        ]
        sequence = PatternSequence.numbered(MONITOR, stripes)
        frames = _photographs(exact, 0, sequence, Optics())
        tracemalloc.start()
        decode_pose(sequence, (frame.copy() for frame in frames))  # copies, so that a frame that is held counts
        rows.append([count, round(tracemalloc.get_traced_memory()[1] / 1e6)])
        tracemalloc.stop()
    return (
        f"## Memory of a sweep\n\nThe peak of the decoder's allocations at {size[0]}x{size[1]}, frames included.\n\n"
        f"{table(['Frames', 'MB'], rows)}"
    )


def _photographs(exact: Correspondences, pose: int, sequence: PatternSequence, optics: Optics) -> list[Array]:
    camera = Photographer(exact, pose, MONITOR, optics, np.random.default_rng(pose))
    return [camera.shoot(render(pattern, MONITOR)) for pattern in sequence.patterns]


def _save(folder: Path, sequence: PatternSequence, poses: Sequence[Sequence[Array]]) -> None:
    writer = CaptureWriter(folder, sequence)
    for frames in poses:
        with writer.pose() as pose:
            for frame in frames:
                pose.add(frame)


def _after_last_frame(sequence: PatternSequence, frames: Sequence[Array]) -> float:
    decoder = PoseDecoder(sequence)
    for frame in frames[:-1]:
        decoder.add(frame)
    start = time.perf_counter()
    decoder.add(frames[-1])
    decoder.finish()
    return time.perf_counter() - start


def _call(*words: str | Path) -> None:
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)


def _best_of(runs: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _judged(task: str, seconds: float, limit: str, limit_seconds: float) -> list[object]:
    return [task, seconds, limit, limit_seconds, "yes" if seconds <= limit_seconds else "no"]
