"""Measure speed, memory and accuracy, and write benchmark.md with its plots."""

from __future__ import annotations

import argparse
import os
import platform
import sys
import tempfile
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmark.context import Context
from mirror_recon.files.text import write_text

SECTIONS = ("decoding", "reconstruction", "live", "error_bars", "robustness", "planning", "paper")


def main() -> None:
    """Run every section, one after the other, so that no timing shares the cores with other work."""
    parser = argparse.ArgumentParser(prog="python -m benchmark", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder with the public hood and bunny")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs"), metavar="DIR", help="default: docs")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, help="print these sections, and write no page")
    parser.add_argument("--quick", action="store_true", help="only check that it runs; write no page")
    args = parser.parse_args()
    if args.data and not (args.data / "hood_vertices.npz").is_file():
        parser.error(f"{args.data}: holds no hood_vertices.npz. Give the folder with the hood and the bunny.")
    began, sections, whole = time.monotonic(), [], not (args.only or args.quick)
    with tempfile.TemporaryDirectory() as scratch:
        context = Context(args.data, (args.output if whole else Path(scratch)) / "figures", Path(scratch), args.quick)
        for name in args.only or SECTIONS:
            print(f"{(time.monotonic() - began) / 60:.1f} min: {name}", file=sys.stderr, flush=True)
            sections.append(import_module(f"benchmark.{name}").run(context))
            print(sections[-1], end="\n\n", flush=True)
    if whole:
        write_text(args.output / "benchmark.md", "\n\n".join([_heading(time.monotonic() - began), *sections]) + "\n")


def _heading(seconds: float) -> str:
    import cv2

    return f"""# Benchmark

`make bench` writes this page in one run, which took {seconds / 60:.0f} minutes. **Every figure on it comes from \
simulation.**
Agreement with real photographs is in [Limits](limits.md#what-has-been-tried).

The machine had {os.cpu_count()} cores ({_processor()}), Python {platform.python_version()}, NumPy {version("numpy")}, \
SciPy {version("scipy")} and OpenCV {cv2.__version__}.

Speed is stated against F, the time in which the `fringes` package decodes 38 frames at 2448x2048 from memory, once
compiled, with three periods an axis of 5, 5 and 9 steps. A shared machine's speed drifts, so F is measured anew beside
each timing. `fringes` is under the GPL: only the benchmark uses it, in an environment of its own.

Unless a section says otherwise, the part is a convex freeform of 200 by 140 mm, 0.7 m from the camera, under a 27-inch
display at three poses. *Position* is the RMS distance from the true points in the camera frame, and *form* the RMS
distance from the true surface after the best rigid alignment."""


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].split(":")[1].strip() if names else platform.machine()


if __name__ == "__main__":
    main()
