"""Which flaws are found, and does a bad part ever pass, or a sound one fail to?"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from benchmark.context import Context, table
from benchmark.workers import in_processes
from mirror_recon import Nominal, inspect, measure
from mirror_recon.simulation.coupons import Coupon
from mirror_recon.simulation.random_coupons import KINDS, flawed_coupon, sound_coupon

SEEDS = range(20_000, 20_200)
"""Kept for the benchmark. Once a failure among them has shaped the search, move on to new ones."""

TOLERANCE, HEIGHT, SIZE = 1e-4, 3e-6, 1e-3
RELIEF = ("dent", "edge dent", "crater", "inclusion", "crease", "run")
VERDICTS = ("pass", "undecided", "fail")

_HEIGHTS = (0.75e-6, 1.5e-6, 3e-6, 6e-6, 30e-6, 150e-6)
_SIZES = (0.25e-3, 0.5e-3, 1e-3, 2e-3, 4e-3, 8e-3)
_LADDERS = 3  # coupons of each kind that are shown at every size
_NEAR = 1.5e-3


@dataclass(frozen=True)
class Outcome:
    """One part. `found` is the kind of the defect at the flaw's place, if there is one."""

    verdict: str
    defects: int
    warnings: int
    found: str = ""


def judged(coupon: Coupon) -> Outcome:
    """Photograph a coupon, measure it in the known rig, and inspect it against its nominal."""
    part = measure(coupon.correspondences(), coupon.scene.calibration)
    result = inspect(part, Nominal(coupon.nominal()), tolerance=TOLERANCE, defect_height=HEIGHT, defect_size=SIZE)
    part_from_camera = coupon.part.camera_from_part.inverse()
    at_place = [
        defect.kind
        for flaw in coupon.flaws
        for defect in result.defects
        if np.hypot(*(part_from_camera.apply(defect.position)[:2] - flaw.place))
        < _NEAR + max(flaw.width, flaw.length) / 2
    ]
    return Outcome(
        result.verdict, len(result.defects), len(part.warnings) + len(result.warnings), "".join(at_place[:1])
    )


def random_flaw(seed: int) -> tuple[str, float]:
    """A kind, and a size from twice its limit to 50 times for relief, and to 12 times for the rest."""
    kind, share = KINDS[seed % len(KINDS)], np.random.default_rng([seed, 2]).random()
    return kind, 2 * HEIGHT * 25**share if kind in RELIEF else 2 * SIZE * 6**share


def run(context: Context) -> str:
    """The section on flaws."""
    seeds, ladders = (SEEDS[:2], 1) if context.quick else (SEEDS, _LADDERS)
    kinds = KINDS[:1] if context.quick else KINDS
    flaws = [random_flaw(seed) for seed in seeds]
    rungs = [
        (SEEDS.stop + ladders * number + draw, kind, size)
        for number, kind in enumerate(kinds)
        for draw in range(ladders)
        for size in (_HEIGHTS if kind in RELIEF else _SIZES)
    ]
    coupons = [sound_coupon(seed) for seed in seeds]
    coupons += [flawed_coupon(seed, *flaw) for seed, flaw in zip(seeds, flaws, strict=True)]
    outcomes = in_processes(judged, coupons + [flawed_coupon(*rung) for rung in rungs])
    sound, flawed, climbed = outcomes[: len(seeds)], outcomes[len(seeds) : len(coupons)], outcomes[len(coupons) :]

    def counts(group: list[Outcome]) -> list[int]:
        return [len(group), *(Counter(one.verdict for one in group)[verdict] for verdict in VERDICTS)]

    rows: list[list[object]] = [["sound", *counts(sound), "", ""], ["flawed", *counts(flawed), "", ""]]
    for kind in KINDS:
        group = [one for one, flaw in zip(flawed, flaws, strict=True) if flaw[0] == kind]
        named = sum(one.found == kind.removeprefix("edge ") for one in group)
        rows.append([f"flawed: {kind}", *counts(group), sum(bool(one.found) for one in group), named])
    found = np.array([bool(one.found) for one in climbed]).reshape(len(kinds), ladders, -1).sum(1)
    verdicts = np.array([one.verdict for one in climbed]).reshape(len(kinds) * ladders, -1)
    relapses = sum(any(a != "pass" and b == "pass" for a, b in pairwise(ladder)) for ladder in verdicts)

    def chances(relief: bool, sizes: tuple[float, ...], scale: float, unit: str) -> str:
        lines = ([kind, *row] for kind, row in zip(kinds, found.tolist(), strict=True) if (kind in RELIEF) == relief)
        return table([f"found, of {ladders}", *(f"{scale * size:g} {unit}" for size in sizes)], lines)

    def listed(group: list[Outcome], passing: bool) -> str:
        return (
            ", ".join(str(s) for s, one in zip(seeds, group, strict=True) if (one.verdict == "pass") == passing)
            or "none"
        )

    return f"""## Flaws and verdicts

Each part is a sheet of 110 by 80 mm from `simulation.random_coupons`, photographed at three poses with 8 bits and
pixels of 0.4 mm, of which each adds up 13 rays. It is measured in the known rig, and inspected against its nominal with
a tolerance of {1e3 * TOLERANCE:g} mm, a defect height of {1e6 * HEIGHT:g} µm and a defect size of {1e3 * SIZE:g} mm.
Each of these is there on half of all parts:
a designed hole, orange peel of up to 0.3 µm RMS, reflectance that varies by up to 18 % in blotches or by 8 %
from pixel to pixel, and up to 150 dead pixels and grains of dust on the display. A flawed part has one flaw, from twice
its limit up to 50 times for relief, and 12 times for the rest. The search was developed on other seeds.

{table(["parts", "count", *VERDICTS, "found at its place", "named rightly"], rows)}

Flawed parts that passed: {listed(flawed, True)}. Sound parts that did not: {listed(sound, False)}.
{sum(one.defects > 0 for one in sound)} sound parts had a defect listed, and
{sum(one.warnings > 0 for one in sound)} a warning.

The chance of detection comes from {ladders} further parts of each kind, on which the same flaw grows. For relief the
size is its height. It is the length of a scratch, the shift of a shifted hole, and the diameter of all else. A broken
outline is a round bite, half as deep as it is wide.

{chances(True, _HEIGHTS, 1e6, "µm")}

{chances(False, _SIZES, 1e3, "mm")}

On {relapses} of these {len(verdicts)} parts did a worse flaw pass after a lesser one had not."""
