"""The time that `mirror-recon summary` takes for many results."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from benchmark.context import Context, table
from mirror_recon import Nominal, Recipe, inspect, measure, write_result
from mirror_recon.simulation.coupons import Coupon, Flaw

_COMMAND = [sys.executable, "-c", "import sys; from mirror_recon.cli import main; sys.exit(main())", "summary"]


def run(context: Context) -> str:
    """The section of the benchmark's page."""
    count, folder, rows = 100 if context.quick else 10_000, context.scratch / "results", []
    write_copies(folder, count)
    for name in ("summary.csv", "summary.html"):
        began = time.monotonic()
        subprocess.run([*_COMMAND, str(folder), "-o", str(context.scratch / name)], check=True, capture_output=True)
        rows.append([name, time.monotonic() - began, (context.scratch / name).stat().st_size / 1e6])
    return (
        f"## The summary\n\nThe whole command, on {count:,} results in the system's file cache. They are varied copies "
        "of one inspection.json with up to three defects and 32 probes, under three recipes. One in ten is a second "
        f"scan, and one in a thousand is cut short.\n\n{table(['Output', 'Seconds', 'MB'], rows)}"
    )


def write_copies(folder: Path, count: int) -> None:
    """So many results, of which the first is whole and the others hold only what the summary reads."""
    coupon = Coupon(tuple(Flaw("dent", (x, x / 2), 4e-3, 8e-6) for x in (-0.03, 0, 0.03)), peel=2e-7)
    scan, rng = measure(coupon.correspondences(), coupon.scene.calibration), np.random.default_rng(0)
    found = inspect(scan, Nominal(coupon.nominal()), tolerance=2e-5, recipe=Recipe("cover_0", orange_peel=True))
    write_result(folder / "00000", scan, inspection=found)
    text, start = (folder / "00000/inspection.json").read_text(), datetime.now(timezone.utc)
    for number in range(1, count):
        content, part = json.loads(text), number - (number % 10 == 9)
        content["defects"] = content["defects"][: rng.integers(4)]
        for defect in content["defects"]:
            defect["position_part"] = rng.normal(defect["position_part"], (0.005, 0.005, 0)).tolist()
        for probe in content["probes"]:
            probe[3] += rng.normal(0, probe[4])
        content["nominal"]["deviation_m"]["max"] *= rng.uniform(1, 2 + 5 * number / count)
        content |= {"serial": f"S{part}", "recipe": f"cover_{part % 3}", "verdict": "pass" if number % 14 else "fail"}
        content["time"] = (start + timedelta(minutes=number)).isoformat()
        (path := folder / f"{number:05}").mkdir()
        (path / "inspection.json").write_text(json.dumps(content, indent=2)[: None if number % 1000 else 500])
