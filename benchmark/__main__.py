"""Measure speed, memory and accuracy, and write the pages of docs/ that give them, with their plots."""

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
from benchmark.pages import PAGES

_PAGE_OF = {section: page for page in PAGES for section in page.sections}


def main() -> None:
    """Run the sections, one after the other, so that no timing shares the cores with other work."""
    parser = argparse.ArgumentParser(prog="python -m benchmark", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder with the public hood and bunny")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs"), metavar="DIR", help="default: docs")
    parser.add_argument("--only", nargs="+", choices=list(_PAGE_OF), help="run and replace just these sections")
    parser.add_argument("--print", action="store_true", help="only print the sections; write no page")
    parser.add_argument("--quick", action="store_true", help="only check that it runs; write no page")
    args = parser.parse_args()
    if args.data and not (args.data / "hood_vertices.npz").is_file():
        parser.error(f"{args.data}: holds no hood_vertices.npz. Give the folder with the hood and the bunny.")
    writes = not (args.print or args.quick)
    with tempfile.TemporaryDirectory() as scratch:
        context = Context(args.data, (args.output if writes else Path(scratch)) / "figures", Path(scratch), args.quick)
        for name in args.only or _PAGE_OF:
            print(f"Running {name}", file=sys.stderr, flush=True)
            began, text = time.monotonic(), import_module(f"benchmark.{name}").run(context)
            text += "\n\n" + _source(name, bool(args.data), time.monotonic() - began)
            print(text, end="\n\n", flush=True)
            if writes:
                _PAGE_OF[name].replace(args.output, name, text)


def _source(section: str, with_data: bool, seconds: float) -> str:
    """The command and the machine. Sections can come from different runs, so each names its own."""
    import cv2

    return (
        f"*`python -m benchmark --only {section}{' --data DIR' * with_data}`, in {seconds / 60:.1f} minutes on "
        f"{os.cpu_count()} cores ({_processor()}), with Python {platform.python_version()}, NumPy {version('numpy')}, "
        f"SciPy {version('scipy')} and OpenCV {cv2.__version__}.*"
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].split(":")[1].strip() if names else platform.machine()


if __name__ == "__main__":
    main()
