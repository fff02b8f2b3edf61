"""The wrapped phase of one period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array


@dataclass(frozen=True, eq=False)
class WrappedPhase:
    """The display coordinate of each camera pixel, but for a whole number of periods.

    Attributes:
        period: In display pixels.
        phase: (height, width) the coordinate as a share of the period.
        sigma: (height, width) the standard deviation of `phase`.
        amplitude: (height, width) half the swing of brightness, in the camera's counts.
        amplitude_noise: Its usual standard deviation.
        mean: (height, width) the mean brightness, if these are the finest fringes.
    """

    period: float
    phase: Array
    sigma: Array
    amplitude: Array
    amplitude_noise: float = 0.0
    mean: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(height, width)."""
        return self.phase.shape

    def counted(self, orders: Array, period: float) -> WrappedPhase:
        """The same positions in a longer period, given their (height, width) orders. NaN gives an infinite sigma."""
        ratio, known = np.float32(self.period / period), np.isfinite(orders)
        phase, sigma = np.where(known, orders + self.phase, 0), np.where(known, self.sigma, np.inf)
        return WrappedPhase(period, phase * ratio, sigma * ratio, self.amplitude, self.amplitude_noise)

    def within(self, rows: slice, columns: slice = slice(None)) -> WrappedPhase:
        """A view of some pixels."""
        phase, sigma, amplitude = (plane[rows, columns] for plane in (self.phase, self.sigma, self.amplitude))
        mean = None if self.mean is None else self.mean[rows, columns]
        return WrappedPhase(self.period, phase, sigma, amplitude, self.amplitude_noise, mean)
