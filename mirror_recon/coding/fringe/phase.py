"""The phase of every pixel from the frames of one fringe period, once the light is known."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel, rms
from mirror_recon.coding.fringe.light import Light, fourier, phasors
from mirror_recon.coding.images import rounding_noise, row_blocks
from mirror_recon.coding.wrapped import WrappedPhase

_TABLE = 4096  # entries a turn, so that looking the ripple up adds far less than it removes
_TURN = np.linspace(0, 1, 128, endpoint=False)  # the phases from which a table is interpolated
_FLATTEST = 0.05  # slope of the measured phase. A gamma of 3 gives 0.14, and a wrong frame anything
_FRAMES_IN_MEAN = 4  # the fewest that show the noise
_NEGLIGIBLE_RIPPLE = 2e-4  # turns: below the shot noise of a bright pixel
_EXCESS_HARMONICS, _EXCESS_NOISE = 5.0, 10.0  # times the usual variance of each, which chance rarely passes
_SHARPEST = 0.35  # the second harmonic of sharp fringes at a gamma of 2.6
_RIPPLE_LEFT = 0.1  # of a guide's ripple, after the table: blur and the angle of view change the wave over the image


class Demodulator:
    """A wrapped phase that is worked out from the frames of a period when its pixels are asked for.

    Weighted sums of the frames give each pixel's mean, cosine and sine. For the `finest` period they also give what
    no wave can explain, which raises the sigma of a pixel where something crossed the view.

    Attributes:
        period: In display pixels.
        shape: The frames' (height, width).
        noise: The usual standard deviation of a frame about the model, in the camera's counts.
    """

    def __init__(
        self,
        period: float,
        light: Light,
        frames: Sequence[Array],
        black: Array | None,
        finest: bool,
        finer: Demodulator | None = None,
    ) -> None:
        """Three frames leave no residual that shows the sensor's noise, so they take that of `finer` fringes."""
        self.period, self.shape, self._finest = period, frames[0].shape, finest
        weights = _wave_weights(light)
        self._gain = float(np.sqrt(np.square(weights[1:]).sum() / 2))  # from a frame's noise to the cosine's
        base, growth = _noise_line(light, rounding_noise(frames[0]))
        self.noise = float(np.sqrt(base + growth * light.brightness))
        self._ripple = _ripple_table(light, weights, _NEGLIGIBLE_RIPPLE * (1 if finest else 5))
        self._sensor = (base, growth) if len(frames) > 3 else None
        self._few_steps: _FewSteps | None = None
        self._amplitude_noise = self._gain * self.noise
        if finer and finer._sensor and len(frames) == 3:
            base, growth = finer._sensor
            self._few_steps = _FewSteps(light, weights, base, growth, self._gain)
            self._amplitude_noise = self._gain * float(np.sqrt(base + growth * light.brightness))
        # The sums are scaled to give variances of phase times amplitude directly, which saves passes over the image.
        scale = self._gain / (2 * np.pi)
        self._base = base * scale**2 + (_aliasing(light) * light.amplitude / (2 * np.pi)) ** 2
        self._growth = growth * scale**2
        if finest and len(frames) > 3:
            beyond = _beyond_waves(light.sample.shifts)
            weights = np.vstack([weights, beyond * scale / np.sqrt(len(beyond))])
        squares = np.square((light.sample.values / light.gain[:, None]) @ weights.T)
        self._usual = float(np.median(squares[..., 3:].sum(-1) / (squares[..., 1:3].sum(-1) + 1e-30)))
        if light.of_four_steps:  # their one residual is the second harmonic, which is larger wherever the blur is less
            self._usual = max(self._usual, (2 * _SHARPEST * scale) ** 2 / _EXCESS_HARMONICS)
        self._frames = [*frames, black] if black is not None and light.ambient.any() else list(frames)
        self._weights = _row_weights(light, weights, self.shape[0])[..., : len(self._frames)]

    def compact(self) -> WrappedPhase | Demodulator:
        """Whichever takes less memory: the frames as they are, or the phase worked out for all pixels."""
        if sum(frame.itemsize for frame in self._frames) <= (3 + self._finest) * np.dtype(np.float32).itemsize:
            return self
        wrapped = self._empty(self.shape)
        in_parallel(lambda rows: self._fill(wrapped.within(rows), rows, slice(None)), row_blocks(self.shape))
        return wrapped

    def within(self, rows: slice, columns: slice = slice(None)) -> WrappedPhase:
        """The wrapped phase at some pixels."""
        wrapped = self._empty(self._frames[0][rows, columns].shape)
        self._fill(wrapped, rows, columns)
        return wrapped

    def mean(self) -> Array:
        """(height, width) float32, the brightness without the fringes, in steady light."""
        mean = np.zeros(self.shape, np.float32)
        for rows in row_blocks(self.shape):
            for index, frame in enumerate(self._frames):
                mean[rows] += self._weights[rows, :1, index] * frame[rows]
        return mean

    def _empty(self, shape: tuple[int, ...]) -> WrappedPhase:
        phase, sigma, amplitude = (np.empty(shape, np.float32) for _ in range(3))
        mean = np.empty(shape, np.float32) if self._finest else None
        return WrappedPhase(self.period, phase, sigma, amplitude, self._amplitude_noise, mean)

    def _fill(self, wrapped: WrappedPhase, rows: slice, columns: slice) -> None:
        height, width = wrapped.shape
        values = np.empty((height, len(self._frames), width), np.float32)
        for index, frame in enumerate(self._frames):
            values[:, index] = frame[rows, columns]
        sums = np.empty((self._weights.shape[1], height, width), np.float32)
        # Row by row: the weights may differ, and products this small keep BLAS from starting threads of its own.
        np.matmul(self._weights[rows], values, out=sums.swapaxes(0, 1))
        mean, cosine, sine, *unexplained = sums
        if wrapped.mean is not None:
            wrapped.mean[:] = mean
        phase, sigma, amplitude = wrapped.phase, wrapped.sigma, wrapped.amplitude
        cv2.cartToPolar(cosine, sine, amplitude, phase)
        phase *= 1 / (2 * np.pi)
        variance = np.abs(mean, out=mean)
        variance *= self._growth
        variance += self._base
        if self._few_steps:
            self._few_steps.correct(phase, amplitude, variance)
        if self._ripple is not None:
            phase -= self._ripple.take((phase * _TABLE).astype(np.int32), mode="clip")
        if unexplained:
            variance += self._excess(sums[3:], variance, amplitude)
        with np.errstate(divide="ignore"):
            np.divide(np.sqrt(variance, out=variance), amplitude, out=sigma)

    def _excess(self, unexplained: Array, variance: Array, amplitude: Array) -> Array:
        """The variance beyond what noise and the usual harmonics account for."""
        excess = cv2.addWeighted(
            np.square(amplitude), -_EXCESS_HARMONICS * self._usual, variance, -_EXCESS_NOISE / len(unexplained), 0.0
        )
        for part in unexplained:
            cv2.accumulateSquare(part, excess)
        return cv2.threshold(excess, 0, 0, cv2.THRESH_TOZERO, excess)[1]


class _FewSteps:
    """With three frames, the harmonics ripple the amplitude and the noise too, and not only the phase.

    `base` and `growth` give a frame's variance, and `gain` is that from a frame's noise to the cosine's.
    """

    def __init__(self, light: Light, weights: Array, base: float, growth: float, gain: float) -> None:
        waves, measured, error = _through_a_turn(light, weights)
        # Where the ripple flattens the measured phase, undoing it multiplies the noise.
        slope = np.maximum(1 + (np.roll(error, -1) - np.roll(error, 1)) * len(_TURN) / 2, _FLATTEST)
        length = np.maximum(np.abs(measured), _FLATTEST)
        across = ((weights[1] + 1j * weights[2]) * np.exp(-1j * np.angle(measured))[:, None]).imag
        brightness = np.abs(light.brightness + light.pixels[..., 1].mean() * waves)
        frames = (base + growth * brightness) / (base + growth * light.brightness)
        frames[:, np.isnan(light.sample.shifts)] /= _FRAMES_IN_MEAN
        self._variance = _by_measured_phase((across**2 * frames).sum(1) / np.square(slope * length * gain), error)
        self._amplitude = _by_measured_phase(1 / length, error)
        self._left = np.float32(_RIPPLE_LEFT * rms(error))

    def correct(self, phase: Array, amplitude: Array, variance: Array) -> None:
        """Amend the last two in place. `phase` is as measured, and `variance` is that of phase times amplitude."""
        entry = (phase * _TABLE).astype(np.int32)
        amplitude *= self._amplitude.take(entry, mode="clip")
        variance *= self._variance.take(entry, mode="clip")
        variance += np.square(self._left * amplitude)


def _wave_weights(light: Light) -> Array:
    """(3, N) weights for the mean, cosine and sine. With uneven steps they trade noise against the harmonics."""
    basis = fourier(light.sample.shifts, len(light.wave))
    harmonics = basis[:, 3:] * np.repeat(np.abs(light.wave[1:]), 2) / max(light.misfit, 0.01)
    weighted = np.linalg.solve(np.eye(len(basis)) + harmonics @ harmonics.T / 2, basis[:, :3])
    return np.linalg.solve(basis[:, :3].T @ weighted, weighted.T)


def _beyond_waves(shifts: Array) -> Array:
    """(1 or 2, N) orthonormal weights that are blind to the mean and to as many harmonics as N frames allow."""
    explained = fourier(shifts, len(shifts) // 2 - 1)
    return np.linalg.svd(explained)[0].T[explained.shape[1] :]


def _noise_line(light: Light, least: float) -> tuple[float, float]:
    """The variance that disturbs the phase at no light, and its growth with a pixel's mean brightness."""
    base, growth = light.noise()
    # The phase comes from the wave's flanks, which gamma makes darker than its mean.
    flanks = 1 - light.wave[1] * light.pixels[..., 1].mean() / (2 * light.brightness)
    return max(base, least), growth * float(np.clip(flanks, 0.5, 1.5))


def _aliasing(light: Light) -> float:
    """The RMS error in radians from harmonics too high to be fitted. Those of a clipped wave fall as 1 / h^2."""
    orders, steps = np.arange(4, len(light.wave) + 1), len(light.sample.shifts)
    if len(orders) < 2:
        return 0.0
    return rms(light.wave[3:] * orders**2) * float(np.hypot((steps - 1) ** -2, (steps + 1) ** -2)) / 2**0.5


def _row_weights(light: Light, weights: Array, height: int) -> Array:
    """(height, K, N + 1) weights that also undo the flicker. The last is that of the black frame."""
    rows, centres = np.arange(height), light.sample.rows.mean(1)
    gain, ambient = (
        np.stack([np.interp(rows, centres, frame) for frame in by_band.T], -1)[:, None]
        for by_band in (light.gain, light.ambient)
    )
    of_black = weights * (1 - (1 + ambient) / gain)
    return np.concatenate([weights / gain, of_black.sum(-1, keepdims=True)], -1).astype(np.float32)


def _ripple_table(light: Light, weights: Array, negligible: float) -> Array | None:
    """The error in turns that the harmonics leave at each measured phase, or None if it is always negligible."""
    _, _, error = _through_a_turn(light, weights)
    return None if np.abs(error).max() < negligible else _by_measured_phase(error, error)


def _through_a_turn(light: Light, weights: Array) -> tuple[Array, Array, Array]:
    """At the T true phases of `_TURN`: the (T, N) wave, its (T,) cosine + i sine, and their (T,) error in turns."""
    harmonics = len(light.wave)
    waves = ((phasors(2 * np.pi * _TURN, harmonics) * light.wave) @ phasors(-light.sample.shifts, harmonics).T).real
    measured = waves @ (weights[1] + 1j * weights[2])
    return waves, measured, np.angle(measured * np.exp(-2j * np.pi * _TURN)) / (2 * np.pi)


def _by_measured_phase(values: Array, error: Array) -> Array:
    return np.interp((np.arange(_TABLE) + 0.5) / _TABLE, _TURN + error, values, period=1).astype(np.float32)
