"""Time and memory of `reconstruct` with nothing known, from 1.2 to 12 megapixels."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmark.context import Context, table
from benchmark.peer import peer_seconds
from benchmark.plots import Panel, plot
from mirror_recon import read_result, write_correspondences
from mirror_recon.simulation.hardware import ORDINARY
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import trace

_NOISE_PX = 0.05
# The kernel's own count for a child starts at its parent's size, so the command reads its peak itself.
_COMMAND = "from mirror_recon.cli import main; assert not main(); print(open('/proc/self/status').read())"


@dataclass(frozen=True)
class _Run:
    megapixels: float
    seconds: float
    gigabytes: float
    row: list[object]


def run(context: Context) -> str:
    """The section on reconstruction."""
    sizes = [(160, 120), (240, 180), (320, 240)] if context.quick else [(1280, 960), (2448, 2048), (4000, 3000)]
    small, middle = (_measure(size, context.scratch) for size in sizes[:2])
    peer = peer_seconds()
    runs = [small, middle, large := _measure(sizes[2], context.scratch)]
    growth = large.megapixels / small.megapixels
    limits = [
        *((f"Time at {middle.megapixels:.1f} MP, in F = {peer:.2f} s", middle.seconds / peer, most) for most in (5, 3)),
        *((f"Memory at {middle.megapixels:.1f} MP, in GB", middle.gigabytes, most) for most in (2, 1.5)),
        ("Growth of the time, over that of the pixels", large.seconds / small.seconds / growth, 1.2),
        ("Growth of the memory, over that of the pixels", large.gigabytes / small.gigabytes / growth, 1.2),
    ]
    x = [one.megapixels for one in runs]
    panels = [
        Panel("megapixels", label, {"measured": (x, y), "in step": (x, [y[0] * at / x[0] for at in x])}, ("in step",))
        for label, y in (("seconds", [one.seconds for one in runs]), ("GB", [one.gigabytes for one in runs]))
    ]
    header = ["Camera", "Points", "Seconds", "GB", "report.html, MB"]
    return "\n\n".join(
        [
            "## Reconstruction",
            f"The `reconstruct` command with nothing known, from correspondences with {_NOISE_PX} display pixels of "
            "noise on [an ordinary monitor](planning.md#the-hardware), until all files are written. The time "
            "is the better of two runs, and the memory is the peak.",
            table(header, [one.row for one in runs]),
            table(["", "Measured", "Limit", "Holds"], [[*row, "yes" if row[1] <= row[2] else "no"] for row in limits]),
            plot(context, "scaling", "Time and memory against the number of pixels", panels),
        ]
    )


def _measure(size: tuple[int, int], scratch: Path) -> _Run:
    truth, noise = trace(bench_scene(image_size=size, hardware=ORDINARY)), _NOISE_PX * MONITOR.pitch[0]
    seen = truth.observed(noise, np.random.default_rng(0))
    as_decoded = replace(seen, display_xy=seen.display_xy.astype("f4"), sigma=np.full(seen.visible.shape, noise, "f4"))
    source, folder, seconds = scratch / "seen.npz", scratch / "result", []
    write_correspondences(source, as_decoded)
    for _ in range(2):
        shutil.rmtree(folder, ignore_errors=True)
        began = time.perf_counter()
        told = subprocess.check_output([sys.executable, "-c", _COMMAND, "reconstruct", source, "-o", folder], text=True)
        seconds.append(time.perf_counter() - began)
    gigabytes = int(told.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    found = read_result(folder)
    page = (folder / "report.html").stat().st_size / 1e6
    row = ["{}x{}".format(*size), f"{len(found.points):,}", min(seconds), gigabytes, page]
    return _Run(size[0] * size[1] / 1e6, min(seconds), gigabytes, row)
