"""The flaws of real displays, lenses and robots. Nothing here is shared with the solver's model of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.panel import Panel
from mirror_recon.simulation.waves import Waves, grid_over

_WARP, _LENS, _DRIFT, _SAG, _SCATTER, _VIBRATION = range(6)
"""Each flaw has its own random numbers, so that it stays the same when another is switched off."""
_FRINGE_PX, _FRINGE_STEPS = 32, 8
"""The finest fringe, in which vibration leaves its ripple."""


@dataclass(frozen=True)
class Hardware:
    """How large each flaw is. `seed` draws those that last with the devices, and `capture` those of one capture.

    Attributes:
        glass_m: The thickness of the display's cover glass.
        glass_index: Its refractive index.
        warp_m: The panel's largest departure from its best plane, or from its cylinder.
        radius_m: That of a curved monitor, whose sides come forward.
        aspect_error: The true width over height is the stated one times 1 plus this. The diagonal is kept.
        scale_error: The true diagonal is the stated one times 1 plus this.
        lens_px: The RMS, along each axis, of a smooth field of image shifts beyond the camera's distortion.
        drift_px: Per capture: the sigma of the image's shift at each pose, along each axis.
        sag_m: Per capture: the sigma of the droop of the panel's edges at each pose.
        scatter_m: Per capture: the sigma of the display's place about the taught one, along each axis.
        scatter_rad: Per capture: the same for its turn about its middle.
        vibration_px: Per capture: the sigma of the display's shake from frame to frame, in its own pixels.
    """

    glass_m: float = 0.0
    glass_index: float = 1.52
    warp_m: float = 0.0
    radius_m: float = np.inf
    aspect_error: float = 0.0
    scale_error: float = 0.0
    lens_px: float = 0.0
    drift_px: float = 0.0
    sag_m: float = 0.0
    scatter_m: float = 0.0
    scatter_rad: float = 0.0
    vibration_px: float = 0.0
    seed: int = 0
    capture: int = 0

    @property
    def ideal(self) -> bool:
        """Whether it has no flaw."""
        return replace(self, seed=0, capture=0) == Hardware()

    def binned(self, side: int) -> Hardware:
        """The same flaws, for a camera whose pixels are squares of `side` of this one's."""
        return replace(self, lens_px=self.lens_px / side, drift_px=self.drift_px / side)

    def true_size(self, stated_m: tuple[float, float]) -> tuple[float, float]:
        """The picture's true (width, height) in metres."""
        size = np.multiply(stated_m, (1 + self.aspect_error, 1))
        width, height = (size * (1 + self.scale_error) * np.hypot(*stated_m) / np.hypot(*size)).tolist()
        return width, height

    def warp(self, size_m: tuple[float, float]) -> Callable[[Array], Array]:
        """The lasting relief: (N,) metres into the screen, at (N, 2) metres from the picture's middle."""
        # A plate is stiff against short waves.
        waves = Waves.random(self._lasting(_WARP), 10, (0.5 * max(size_m), 3 * max(size_m)), falloff=2.5)
        grid = grid_over(size_m)
        design = np.column_stack([grid, np.ones(len(grid))])
        plane = np.linalg.lstsq(design, waves(grid), rcond=None)[0]
        gain = self.warp_m / np.abs(waves(grid) - design @ plane).max()
        return lambda xy: gain * (waves(xy) - xy @ plane[:2] - plane[2])

    def panel(self, stated_m: tuple[float, float], pose: int, bow: tuple[float, float, float] = (0, 0, 0)) -> Panel:
        """The display as it hangs at one pose of this capture, with a scene's `bow` added."""
        size = self.true_size(stated_m)
        warp, sag = self.warp(size), self._passing(_SAG, pose).normal(0, self.sag_m, 3)

        def relief(xy: Array) -> Array:
            a, b = 2 * xy[:, 0] / size[0], 2 * xy[:, 1] / size[1]
            bent = a * (bow[0] * a + (bow[2] + sag[2]) * b) + bow[1] * b * b
            return warp(xy) + bent + sag[0] * _overhang(a) + sag[1] * _overhang(b)

        return Panel(size, 1 / self.radius_m, relief, self.glass_m, self.glass_index)

    def lens_field(self, pixels: Array, image_size: tuple[int, int]) -> Array:
        """(N, 2) pixels. Each of (N, 2) `pixels` sees along the ray that the camera's model has this far from it."""
        rng, grid, shifts = self._lasting(_LENS), grid_over(image_size), []
        for _ in "uv":
            waves = Waves.random(rng, 8, (0.7 * max(image_size), 2.5 * max(image_size)), falloff=1.5)
            middle = waves(grid).mean()
            shifts.append((waves(pixels - np.divide(image_size, 2)) - middle) / rms(waves(grid) - middle))
        return self.lens_px * np.stack(shifts, -1)

    def drift(self, pose: int) -> Array:
        """(2,) pixels that add to `lens_field` at one pose of this capture."""
        return self._passing(_DRIFT, pose).normal(0, self.drift_px, 2)

    def reached(self, taught: Pose, stated_m: tuple[float, float], pose: int) -> Pose:
        """Where the display stands in this capture, of the taught `camera_from_display`."""
        rng, middle = self._passing(_SCATTER, pose), Pose(np.eye(3), np.array([*stated_m, 0]) / 2)
        miss = Pose.from_rotvec(rng.normal(0, self.scatter_rad, 3), rng.normal(0, self.scatter_m, 3))
        return taught @ middle @ miss @ middle.inverse()

    def shaken(self, xy: Array, display: Display, pose: int) -> Array:
        """What phase shifting makes of (N, 2) display points in metres while the display vibrates.

        That is an offset, and a ripple of half the fringe's period.
        """
        if not self.vibration_px:
            return xy
        shakes = self._passing(_VIBRATION, pose).normal(0, self.vibration_px, (_FRINGE_STEPS, 2))
        shakes, steps = 2 * np.pi * shakes / _FRINGE_PX, 2 * np.pi * np.arange(_FRINGE_STEPS)[:, None] / _FRINGE_STEPS
        phase = 2 * np.pi * xy / display.pitch / _FRINGE_PX
        # The sum over the steps of cos(phase + step + shake) exp(-i (phase + step)), in closed form.
        total = np.exp(1j * shakes).sum(0) + np.exp(-1j * (shakes + 2 * steps)).sum(0) * np.exp(-2j * phase)
        return np.clip(xy + np.angle(total) / (2 * np.pi) * _FRINGE_PX * display.pitch, 0, display.size_m)

    def _lasting(self, flaw: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, flaw])

    def _passing(self, flaw: int, pose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, flaw, self.capture, pose])


def _overhang(a: Array) -> Array:
    """The droop under its own weight of a beam that is held at a = 0. It is 1 at the ends, a = -1 and 1."""
    return a * a * (6 - 4 * np.abs(a) + a * a) / 3


IDEAL = Hardware()
ORDINARY = Hardware(
    glass_m=1e-3,
    warp_m=5e-4,
    aspect_error=1e-3,
    lens_px=0.05,
    drift_px=0.03,
    sag_m=3e-5,
    scatter_m=5e-5,
    scatter_rad=5e-5,
    vibration_px=0.02,
)
"""An office monitor that was measured with a tape, a machine-vision lens and an industrial arm."""
HARDWARE = {
    "ideal": IDEAL,
    "monitor": ORDINARY,
    "tv": replace(ORDINARY, glass_m=2e-3, warp_m=1e-3, sag_m=6e-5),
    "curved": replace(ORDINARY, radius_m=1.5),
}
