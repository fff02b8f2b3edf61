"""The flaws that were found in the hardware, and the error budget."""

from __future__ import annotations

from typing import Any

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.wording import length, length_unit, percent
from mirror_recon.report.pictures import Map, round_up, scale_top
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import scale_sigma

_CELLS = 160  # across a map
_SOURCES = {
    "lens": ("Lens field", "Use a better lens, or join captures of other curved parts that fill the image."),
    "display": ("Panel, glass and aspect", "Join captures that reflect more of the display, at more tilts."),
    "drift_and_sag": ("Image drift and panel sag", "Let the camera warm up, and mount it and the display stiffly."),
    "geometry": (
        "Camera and display poses",
        "Calibrate on a more curved part, add poses with other tilts, or use a more repeatable robot.",
    ),
    "noise": ("Noise on the display", "Expose longer, or show more fringe steps."),
    "sampling": ("Size of the pixels", "Use more pixels on the part."),
    "scale": ("Scale against the anchor", "Set the scale on a ball of known diameter."),
    "misfit": ("Pattern in the residuals", "Hold the part still, and calibrate again."),
}
_SCALES = {"display": "the display's stated size", "ball": "a ball's diameter", "robot": "the robot's travel"}


def hardware_maps(rig: Calibration) -> list[Map]:
    """The panel's shape and the lens field, as far as they were estimated."""
    maps = []
    if any(block.name == "panel" for block in rig.blocks):
        xy = _grid(rig.screen.size)
        height = rig.screen.offsets(xy.reshape(-1, 2).T)[2]
        plane = np.c_[xy.reshape(-1, 2), np.ones(len(height))]
        height = (height - plane @ np.linalg.lstsq(plane, height, rcond=None)[0]).reshape(xy.shape[:2])
        size, symbol = length_unit(top := max(scale_top(height), 1e-9))
        meaning = "Depth behind its best plane or cylinder; a guess where the part did not reflect it"
        maps.append(Map("panel", "Panel", meaning, height / size, symbol, -round_up(top / size), round_up(top / size)))
    if rig.camera.has_field:
        shift = norm(rig.camera.lens_field(_grid(rig.camera.size) - 0.5))
        meaning = "Shift of the image beyond the radial model; a guess outside the part"
        maps.append(Map("lens", "Lens field", meaning, shift, "px", 0, round_up(scale_top(shift))))
    return maps


def error_budget(measurement: Measurement) -> dict[str, Any]:
    """The `rows` of each source's errors, largest in form first, the `advice` on that one, and the `scale`."""
    rig, stored = measurement.calibration, measurement.statistics.get("error_budget")
    known = [(*_SOURCES[key], _pair(stored[key])) for key in _SOURCES if isinstance(stored, dict) and key in stored]
    known.sort(key=lambda source: -source[2][1])
    total = sum(form**2 for *_, (_, form) in known)
    rows = [(title, *(length(x, 2) for x in pair), percent(pair[1] ** 2 / total)) for title, _, pair in known if total]
    scale = f"The scale comes from {_SCALES[rig.scale.source]}"
    if sigma := scale_sigma(rig):
        scale += f", and is known to {length(0.1 * sigma, 2)} in 100 mm. That is a figure of its own"
    return {"rows": rows, "advice": f"{known[0][0]}: {known[0][1]}" if rows else "", "scale": f"{scale}."}


def _pair(errors: Any) -> tuple[float, float]:
    """Position and form. They may come from a stored report.json, which can hold anything."""
    values = (errors.get(key) if isinstance(errors, dict) else None for key in ("position_m", "form_m"))
    position, form = (value if isinstance(value, float) else 0.0 for value in values)
    return position, form


def _grid(size: tuple[float, float]) -> Array:
    """(H, W, 2) the middles of square cells over a rectangle."""
    counts = np.maximum(np.rint(_CELLS * np.divide(size, max(size))), 1)
    return np.stack(np.meshgrid(*((np.arange(n) + 0.5) * side / n for n, side in zip(counts, size, strict=True))), -1)
