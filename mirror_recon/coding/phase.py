"""The phase of every pixel from the frames of one fringe period, once the light is known."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.level import Level, rounding_noise, row_blocks
from mirror_recon.coding.light import TIE, Light, fourier

_TABLE = 4096
_NEGLIGIBLE_RIPPLE = 2e-4  # turns


class Demodulator:
    """Weighted sums of the frames give each pixel's mean, cosine and sine, and what no wave can explain.

    `strict` raises the sigma of a pixel whose own frames do not fit, as where something crossed the view.

    Attributes:
        noise: The usual standard deviation of a frame about the model, in the camera's counts.
    """

    def __init__(self, light: Light, frames: Sequence[Array], black: Array | None, strict: bool) -> None:
        shifts = light.sample.shifts
        weights = _wave_weights(light)
        self._noise = _noise_line(light, rounding_noise(frames[0]))
        self._phase_gain = float(np.sqrt(np.square(weights[1:]).sum() / 2)) / (2 * np.pi)
        self._ripple = _ripple_table(light, weights)
        unexplained = np.linalg.svd(fourier(shifts, max(1, len(shifts) // 2 - 1)))[0].T[2 * (len(shifts) // 2) - 1 :]
        if strict and len(shifts) > 3:
            weights = np.vstack([weights, unexplained])
        sums = (light.sample.values / light.gain[:, None]) @ weights.T
        self._usual = float(np.median(np.square(sums[..., 3:]).sum(-1) / (np.square(sums[..., 1:3]).sum(-1) + 1e-30)))
        self._frames = [*frames, black] if black is not None and light.ambient.any() else list(frames)
        self._weights = _row_weights(light, weights, len(frames[0]))[..., : len(self._frames)]
        self.noise = float(
            np.sqrt(self._noise[0] + self._noise[1] * np.abs(light.pixels[..., 0] + light.sample.black).mean())
        )

    def level(self, period: float) -> Level:
        """The result for fringes of `period` display pixels."""
        shape = self._frames[0].shape
        level = Level(period, *(np.empty(shape, np.float32) for _ in range(3)))
        in_parallel(lambda rows: self._fill(level.within(rows), rows), row_blocks(shape))
        return level

    def _fill(self, level: Level, rows: slice) -> None:
        height, width = level.phase.shape
        values = np.empty((height, len(self._frames), width), np.float32)
        for index, frame in enumerate(self._frames):
            values[:, index] = frame[rows]
        sums = np.empty((self._weights.shape[1], height, width), np.float32)
        # Row by row: the weights may differ, and products this small keep BLAS from starting threads of its own.
        np.matmul(self._weights[rows], values, out=sums.swapaxes(0, 1))
        mean, cosine, sine, *unexplained = sums
        phase, sigma, amplitude = level.phase, level.sigma, level.amplitude
        cv2.cartToPolar(cosine, sine, amplitude, phase)
        phase *= 1 / (2 * np.pi)
        if self._ripple is not None:
            phase -= self._ripple.take((phase * _TABLE).astype(np.int32), mode="clip")
        variance = np.abs(mean, out=mean)
        variance *= self._noise[1]
        variance += self._noise[0]
        if unexplained:
            variance += self._excess(sums[3:], variance, amplitude)
        np.sqrt(variance, out=sigma)
        sigma *= self._phase_gain
        with np.errstate(divide="ignore", over="ignore"):
            sigma /= amplitude

    def _excess(self, unexplained: Array, variance: Array, amplitude: Array) -> Array:
        """The variance per frame beyond what noise and the usual harmonics account for."""
        excess = np.einsum("kij,kij->ij", unexplained, unexplained)
        excess -= cv2.addWeighted(np.square(amplitude), 5 * self._usual, variance, 10.0, 0.0)
        return cv2.threshold(excess, 0, 0, cv2.THRESH_TOZERO)[1] / len(unexplained)


def _wave_weights(light: Light) -> Array:
    """(3, N) weights for the mean, cosine and sine. With uneven steps they trade noise against the harmonics."""
    basis = fourier(light.sample.shifts, len(light.wave))
    harmonics = basis[:, 3:] * np.repeat(np.abs(light.wave[1:]), 2) / max(light.misfit, 0.01)
    weighted = np.linalg.solve(np.eye(len(basis)) + harmonics @ harmonics.T / 2, basis[:, :3])
    return np.linalg.solve(basis[:, :3].T @ weighted, weighted.T)


def _row_weights(light: Light, weights: Array, height: int) -> Array:
    """(height, K, N + 1) weights that also undo the flicker. The last is that of the black frame."""
    rows, centres = np.arange(height), light.sample.rows.mean(1)
    gain, ambient = (
        np.stack([np.interp(rows, centres, frame) for frame in by_band.T], -1)[:, None]
        for by_band in (light.gain, light.ambient)
    )
    of_black = weights * (1 - (1 + ambient) / gain)
    return np.concatenate([weights / gain, of_black.sum(-1, keepdims=True)], -1).astype(np.float32)


def _ripple_table(light: Light, weights: Array) -> Array | None:
    """The error in turns that the harmonics leave at each measured phase, or None where it does not matter."""
    true = np.linspace(0, 1, 128, endpoint=False)
    angles = 2 * np.pi * true[:, None] - light.sample.shifts
    _, cosine, sine = weights @ (np.cos(angles[..., None] * np.arange(1, len(light.wave) + 1)) @ light.wave).T
    error = np.angle((cosine + 1j * sine) * np.exp(-2j * np.pi * true)) / (2 * np.pi)
    if np.abs(error).max() < _NEGLIGIBLE_RIPPLE:
        return None
    return np.interp((np.arange(_TABLE) + 0.5) / _TABLE, true + error, error, period=1).astype(np.float32)


def _noise_line(light: Light, least: float) -> tuple[float, float]:
    """A frame's variance at no light, and its growth with a pixel's mean brightness: read noise and shot noise."""
    frames = len(light.sample.shifts)
    squares = np.square(light.residuals).sum(-1).ravel()
    variances = squares / (frames - 3) if frames > 3 else squares / _three_step_leverage(light)
    variances = np.minimum(variances, 12 * np.median(variances))
    brightness = np.abs(light.pixels[..., 0] + light.sample.black).ravel()
    variance, usual = float(variances.mean()), float(brightness.mean()) + 1e-15
    # Where all pixels are about as bright, the slope is unknown, and a half of each kind of noise is assumed.
    spread, doubt = brightness / usual - 1, 0.02
    share = (np.mean(spread * variances) / (variance + 1e-30) + 0.5 * doubt) / (np.mean(spread**2) + doubt)
    share = float(np.clip(share, 0, 0.9))
    return max((1 - share) * variance, least), share * variance / usual


def _three_step_leverage(light: Light) -> float:
    """The share of a frame's variance that shows in the tie, which is the only residual of three frames."""
    return TIE**2 * (2 + light.modulation**2) / 3
