"""Orange peel against textures of known spectrum, from photographs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmark.context import Context, table
from mirror_recon import Camera, Measurement, decode_capture, measure
from mirror_recon.arrays import Array, norm
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.files.capture.simulated import write_simulated_capture
from mirror_recon.inspection.peel import BANDS, measure_peel
from mirror_recon.simulation.coupons import Coupon
from mirror_recon.simulation.scenes import bench_scene, freeform_height, sheet
from mirror_recon.simulation.tracing import Scene, trace
from mirror_recon.simulation.waves import Waves

_HEIGHTS = {"0.3-1": 20e-9, "1-3": 60e-9, "3-10": 200e-9, "10-30": 600e-9}
_WAVES = 8
_FINE = 0.08e-3
_VIEWS = ((_FINE, ("0.3-1", "1-3")), (0.75e-3, ("3-10", "10-30")))
"""A pixel's size, and the bands that it is checked on."""


@dataclass(frozen=True, eq=False)
class _CloseUp(Coupon):
    bands: Sequence[Waves] = ()

    def design(self, x: Array, y: Array) -> Array:
        return super().design(x, y) + _height(self.bands, x, y)

    @property
    def scene(self) -> Scene:
        return replace(super().scene, camera=Camera.centred((320, 200), 0.7 / _FINE))


def run(context: Context) -> str:
    """The section of the benchmark's page."""
    rows, trials = [], 1 if context.quick else 4
    for pixel, names in _VIEWS:
        ratios = [_ratios(pixel, names, seed, context.scratch / f"peel {pixel} {seed}") for seed in range(trials)]
        smooth = {one.name: one.height for one in measure_peel(_scan(pixel, [], 0, context.scratch / "smooth")).bands}
        for name, errors in zip(names, 100 * (np.transpose(ratios, (1, 2, 0)) - 1), strict=True):
            spans = (f"{one.min():+.1f} to {one.max():+.1f}" for one in errors)
            rows.append([name, 1e3 * pixel, 1e9 * _HEIGHTS[name], *spans, f"{1e9 * smooth[name]:.1f}"])
    header = ["Band mm", "Pixel mm", "RMS height nm", "Error of height %", "Error of slope %", "Without texture nm"]
    return (
        f"## Orange peel\n\nA part carries {_WAVES} random waves in each of two bands, and is photographed, decoded "
        "and measured in the true rig. The short bands are on 26 by 18 mm of a curved coupon, with 13 rays a pixel "
        f"and a sharp lens. The long ones are on the freeform. The errors are the least and greatest of {trials} "
        "textures, against the RMS of the endless waves. The last column is what noise and form leave on a smooth "
        f"part.\n\n{table(header, rows)}"
    )


def _height(bands: Sequence[Waves], x: Array, y: Array) -> Array | float:
    """In double precision, because the tracer differentiates it."""
    waves = (zip(band.vectors, band.phases, band.amplitudes, strict=True) for band in bands)
    return sum(size * np.cos(k[0] * x + k[1] * y + phase) for band in waves for k, phase, size in band)


def _scan(pixel: float, bands: Sequence[Waves], seed: int, folder: Path) -> Measurement:
    if pixel == _FINE:
        coupon = _CloseUp(seed=seed, bands=bands)
        return measure(coupon.correspondences(), coupon.scene.calibration)
    scene = bench_scene(sheet(lambda x, y: freeform_height(x, y) + _height(bands, x, y)), (320, 240))
    write_simulated_capture(folder, scene, trace(scene), make_sequence(scene.display), seed)
    return measure(decode_capture(folder), scene.calibration)


def _ratios(pixel: float, names: Sequence[str], seed: int, folder: Path) -> list[tuple[float, float]]:
    """For each band, the measured height and slope over the true ones."""
    rng = np.random.default_rng(seed)
    bands = [Waves.random(rng, _WAVES, (1.1 * BANDS[n][0], 0.9 * BANDS[n][1]), 0.5).times(_HEIGHTS[n]) for n in names]
    found = {one.name: one for one in measure_peel(_scan(pixel, bands, seed, folder)).bands}
    slopes = [float(norm(band.amplitudes * norm(band.vectors))) / 2**0.5 for band in bands]
    return [(found[n].height / _HEIGHTS[n], found[n].slope / slope) for n, slope in zip(names, slopes, strict=True)]
