"""Smooth random fields as sums of plane waves, which no basis of the solver holds exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array


@dataclass(frozen=True, eq=False)
class Waves:
    """The sum of W cosines over a plane: (W, 2) wave vectors in radians per unit length, (W,) phases and amplitudes."""

    vectors: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def random(cls, rng: np.random.Generator, count: int, wavelengths: tuple[float, float], falloff: float) -> Waves:
        """Waves in all directions, of RMS 1 over the endless plane. Amplitudes grow as wavelength ** `falloff`."""
        lengths = np.geomspace(*wavelengths, count)
        angles, phases = rng.uniform(0, 2 * np.pi, (2, count))
        vectors = 2 * np.pi / lengths[:, None] * np.stack([np.cos(angles), np.sin(angles)], -1)
        return cls(vectors, phases, lengths**falloff / np.sqrt(np.sum(lengths ** (2 * falloff)) / 2))

    def times(self, factor: Array | float) -> Waves:
        """With the amplitudes multiplied by one number, or by (W,)."""
        return replace(self, amplitudes=self.amplitudes * factor)

    def __call__(self, xy: Array) -> Array:
        """(N,) values at (N, 2) places."""
        return np.cos(self._angles(xy)) @ self.amplitudes

    def gradient(self, xy: Array) -> Array:
        """(N, 2) derivatives at (N, 2) places."""
        return np.sin(self._angles(xy)) @ (-self.amplitudes[:, None] * self.vectors)

    def _angles(self, xy: Array) -> Array:
        # Single precision is many times quicker, and its error is a millionth of a flaw.
        return (xy @ self.vectors.T + self.phases).astype(np.float32)


def grid_over(size: tuple[float, float], count: int = 33) -> Array:
    """(count ** 2, 2) places that cover a rectangle of `size` around the origin."""
    steps = np.linspace(-0.5, 0.5, count)
    return np.stack(np.meshgrid(steps * size[0], steps * size[1]), -1).reshape(-1, 2)
