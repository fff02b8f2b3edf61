"""Orange peel against a recipe's limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.masks import grown
from mirror_recon.inspection.form.grades import Grade
from mirror_recon.inspection.form.tolerance import Finding
from mirror_recon.inspection.peel import BANDS, Peel, measure_peel
from mirror_recon.inspection.recipe.form import Form
from mirror_recon.inspection.recipe.recipe import ELSEWHERE, PeelLimits, Recipe, first_given
from mirror_recon.inspection.wording import length, number

_FLANK_PX = 3  # a dent reaches past the pixels by which it was found


@dataclass(frozen=True, eq=False)
class Finish:
    """The `peel` of a `zone`, and its `limits` by band. `elsewhere` is all but the zones with limits of their own."""

    zone: str
    peel: Peel
    limits: dict[str, PeelLimits]

    def findings(self) -> Iterator[Finding]:
        """One for each limit."""
        where = "" if self.zone == ELSEWHERE else f" in zone {self.zone}"
        for name, reason in self.peel.left_out.items():
            if any(self.limits[name]):
                yield Finding("undecided", f"Orange peel of {name} mm has a limit{where}, but {reason}.")
        for band in self.peel.bands:
            height, slope = self.limits[band.name]
            for what, value, (low, high), limit, words in (
                ("height", band.height, band.height_range, height, length),
                ("slope", band.slope, band.slope_range, slope, lambda radians: f"{number(1e3 * radians)} mrad"),
            ):
                told = f"Orange peel of {band.name} mm{where} has an RMS {what} of {words(value)}"
                if limit and low > limit:
                    yield Finding("fail", f"{told}, over the limit of {words(limit)}.")
                elif limit and high > limit:
                    yield Finding("undecided", f"{told}, closer to the limit of {words(limit)} than its uncertainty.")
                elif limit:
                    yield Finding("pass", f"{told}, within the limit of {words(limit)}.")


def measure_finish(measurement: Measurement, recipe: Recipe, form: Form, defects: Sequence[Defect]) -> list[Finish]:
    """Nothing unless the recipe asks for it. Local relief is left out, as it is judged by itself."""
    own = [label for label, zone in enumerate(recipe.zones, 1) if zone.limits.peel]
    if not (recipe.orange_peel or recipe.limits.peel or own):
        return []
    labels = np.zeros(len(measurement.points), int) if form.labels is None else form.labels
    sound = (labels >= 0) & ~_in_relief(measurement, defects)
    if form.comparison:
        sound &= form.comparison.grades != Grade.FIXTURE
    areas = {recipe.zone_names[label]: labels == label for label in own}
    if (rest := (labels >= 0) & ~np.isin(labels, own)).any() or not own:
        areas = {ELSEWHERE: rest} | areas
    return [
        Finish(name, measure_peel(measurement, area & sound), _limits(recipe, name)) for name, area in areas.items()
    ]


def _limits(recipe: Recipe, zone: str) -> dict[str, PeelLimits]:
    layers = {band: [limits.peel.get(band, PeelLimits()) for limits in recipe.layers(zone)] for band in BANDS}
    return {band: PeelLimits(*map(first_given, zip(*given, strict=True))) for band, given in layers.items()}


def _in_relief(measurement: Measurement, defects: Sequence[Defect]) -> Array:
    camera = measurement.calibration.camera
    mask, last = np.zeros(camera.size[::-1], bool), np.subtract(camera.size, 1)

    def cells(pixels: Array) -> tuple[Array, ...]:
        return tuple(np.clip(np.rint(pixels), 0, last).astype(int).T[::-1])

    for defect in defects:
        if defect.height and defect.places is not None:
            mask[cells(camera.project(defect.places))] = True
    return grown(mask, _FLANK_PX)[cells(measurement.pixels)]
