"""Learn the response and the flicker from a few hundred pixels of one fringe period.

A pixel's brightness in frame n is modelled as

    black * (1 + ambient[n]) + gain[n] * (mean + amplitude * wave(phase - shift[n])).

The wave is a cosine with the harmonics that gamma and saturation add. It is the same for all pixels, unless its lowest
harmonics are let vary smoothly over the image, as a TN panel's do with the angle of view. Gain and ambient may differ
between bands of rows. The ratio of amplitude to mean is also taken to be about the same for all
pixels. That weak tie is all that shows the response where a period has only three steps.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array, dot, rms

NO_FRINGE = np.nan
_TIE = 0.1  # weight of the ratio of amplitude to mean, against a brightness
_GAIN_RANGE = (0.65, 1.5)  # beyond this a frame is wrong, and not just flickering
_AMBIENT_RANGE = (-0.5, 0.5)  # likewise, for the room's light
_FLICKER_PRIOR = 0.1  # the standard deviation of gain and ambient: that of a poor backlight or lamp
_INDEPENDENT_PIXELS = 200  # errors of the model are shared by many pixels, so more of them tell no more
_BAND_OVERLAP = 1.2  # bands, as a Gaussian's sigma: wide enough to hold several phases of a fringe along the rows
_STRONGEST_HARMONIC = 0.6  # the second, over the first. A gamma of 3 gives 0.4
_HARMONIC_PRIOR, _HARMONIC_FALL = 0.3, 1.5  # the second at a gamma of 2.2, and the power with which higher ones fall
_THIRD_PRIOR = 0.015  # gammas from 1.8 to 2.4 give -0.01 to 0.02
_BLUR_POWERS = (1, 3)  # of the modulation: with a little blur the second harmonic falls as its cube
_MOST_MODULATION = 2.0  # that of the sharpest pulses
_UNEVEN_HARMONICS = 2  # the second and the third: higher ones of any gamma are under a percent
_TAME = 0.97  # of the pixels. The rest may lie on a rim or a glint
_WILD = 15  # times the median of a pixel's squared residuals: chance passes it rarely, even with one degree of freedom
_HALF_WEIGHT = 10  # times the same median: where a pixel counts half in a step
_MOST_SHOT_NOISE = 0.95  # of the variance, so that a dark pixel keeps some
_LONGEST_STEP = 0.5  # radians of phase, within which a wave is about linear
_PIXEL_DAMPING, _PHASE_DAMPING = 1e-6, 1e-5  # keep a pixel without fringes solvable, and bias no other
_LEAST_PRIOR, _LEAST_STIFFNESS = 1e-9, 1e-7  # the same for the wave and the flicker, in frames without noise
_WORST_CONDITION = 8  # of a cosine's fit. Even steps give 1.4, and three within a third of a turn about 6


@dataclass(frozen=True, eq=False)
class Sample:
    """S pixels in each of B bands of rows, seen in N frames.

    Attributes:
        values: (B, S, N) brightness above black.
        black: (B, S) brightness under a black display.
        shifts: (N,) the fringe's phase in each frame, in radians. `NO_FRINGE` is that of a frame of the mean alone.
        rows: (B, S) the row of each pixel in the image.
        terms: (B, S, T) a few smooth functions of the place in the image, each about 1 at most.
    """

    values: Array
    black: Array
    shifts: Array
    rows: Array
    terms: Array

    def of_frames(self, frames: list[int]) -> Sample:
        """The same pixels in these frames only."""
        return replace(self, values=self.values[..., frames], shifts=self.shifts[frames])

    def thinned(self, step: int) -> Sample:
        """Every `step`th pixel."""
        values, black, rows, terms = (each[:, ::step] for each in (self.values, self.black, self.rows, self.terms))
        return Sample(values, black, self.shifts, rows, terms)


@dataclass(frozen=True, eq=False)
class Light:
    """The model's parameters for a sample.

    Attributes:
        sample: What they describe.
        pixels: (B, S, 3) mean, amplitude and phase.
        wave: (H,) the factors of cos(t), cos(2 t) and so on. The first is 1.
        modulation: The usual ratio of amplitude to mean.
        gain: (B, N).
        ambient: (B, N).
        unevenness: (2 T,) what each of the sample's terms adds to the second harmonic, then to the third. Or empty.
    """

    sample: Sample
    pixels: Array
    wave: Array
    modulation: float
    gain: Array
    ambient: Array
    unevenness: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def guess(cls, sample: Sample, harmonics: int) -> Light:
        """Plain cosines in steady light."""
        mean, cosine, sine = np.moveaxis(sample.values @ np.linalg.pinv(fourier(sample.shifts, 1)).T, -1, 0)
        pixels = np.stack([mean, np.hypot(cosine, sine), np.arctan2(sine, cosine)], -1)
        modulation = float((pixels[..., 1] * mean).sum() / (np.square(mean).sum() + 1e-30))
        steady = np.zeros((len(mean), len(sample.shifts)))
        return cls(sample, pixels, np.eye(harmonics)[0], modulation, steady + 1, steady)

    @cached_property
    def amplitude(self) -> float:
        """The RMS amplitude."""
        return float(np.sqrt(np.square(self.pixels[..., 1]).mean())) + 1e-15

    @property
    def brightness(self) -> float:
        """The mean brightness."""
        return float(np.abs(self.pixels[..., 0] + self.sample.black).mean()) + 1e-15

    @cached_property
    def residuals(self) -> Array:
        """(B, S, N + 1) what the model leaves of each brightness, and last of the tie."""
        light = self.gain[:, None] * self._steady + self.ambient[:, None] * self.sample.black[..., None]
        tie = _TIE * (self.modulation * self.pixels[..., :1] - self.pixels[..., 1:2])
        return np.concatenate([self.sample.values - light, tie], -1)

    @cached_property
    def misfit(self) -> float:
        """The RMS residual per degree of freedom, as a share of the amplitude. A few wild pixels do not count."""
        squares = np.sort(np.square(self.residuals).sum(-1), axis=None)
        freedom = len(self.sample.shifts) - 2
        return float(np.sqrt(squares[: 1 + int(_TAME * len(squares))].mean() / freedom)) / self.amplitude + 1e-6

    @cached_property
    def scatter(self) -> float:
        """The RMS residual without the tie, which defocus or the display's edge upset, unless only the tie is left."""
        return rms(self.residuals[..., self._telling])

    @property
    def banding(self) -> float:
        """The RMS change of brightness from band to band, as a share, beyond what all frames have in common."""
        change = self.gain + self.ambient * self.sample.black.mean() / (self.amplitude + self.sample.black.mean())
        return float(np.sqrt((change - change.mean(1, keepdims=True)).var(0).mean()))

    @property
    def spread(self) -> float:
        """The scatter of the modulation from pixel to pixel, as a share."""
        return rms(self.residuals[..., -1]) / (_TIE * self.amplitude)

    @property
    def of_four_steps(self) -> bool:
        """Whether the period was shown in four steps, which leave one residual: that of the second harmonic."""
        return len(self.sample.shifts) == len(self.wave) + 1 == 4

    def noise(self) -> tuple[float, float]:
        """A frame's variance at no light, and its growth with the brightness: read noise and shot noise."""
        own = self._own_derivatives()
        hat = own @ self._inverse_normal(own) @ own.swapaxes(-1, -2)
        mixing = np.square(np.eye(hat.shape[-1]) - hat)[..., self._telling, :-1]  # from frames to residuals
        brightness = np.abs(self._steady + self.sample.black[..., None])
        terms = np.stack([mixing.sum(-1), np.einsum("...nm,...m", mixing, brightness)], -1).reshape(-1, 2)
        squares = np.square(self.residuals[..., self._telling])
        totals = squares.sum(-1, keepdims=True)
        squares = (squares * np.minimum(1, _WILD * np.median(totals) / (totals + 1e-30))).ravel()
        # A line that is free could go below zero. Fit its shape within bounds, and then its height.
        base, growth = np.linalg.lstsq(terms, squares, rcond=None)[0] * terms.sum(0)
        share = float(np.clip(growth / (base + growth + 1e-30), 0, _MOST_SHOT_NOISE))
        base, growth = np.array([1 - share, share]) * squares.sum() / (terms.sum(0) + 1e-30)
        return float(base), float(growth)

    def uneven(self) -> Light:
        """The same, with a wave that refining may vary over the image.

        With four steps it follows the pixel's modulation instead: blur lowers both, and would pass for noise.
        """
        sample = self.sample
        if self.of_four_steps:
            modulation = (self.pixels[..., 1:2] / np.maximum(self.pixels[..., :1], 1e-20)).clip(0, _MOST_MODULATION)
            terms = (modulation / (modulation.mean() + 1e-20)) ** np.array(_BLUR_POWERS)
            sample = replace(sample, terms=terms - terms.mean((0, 1)))
        return replace(self, sample=sample, unevenness=np.zeros(_UNEVEN_HARMONICS * sample.terms.shape[-1]))

    def refined(self, steps: int, flicker: bool) -> Light:
        """After some Gauss-Newton steps. Gain and ambient change only with `flicker`."""
        light = self
        for _ in range(steps):
            light = light._stepped(flicker)
        return light

    @property
    def _telling(self) -> slice:
        """The residuals that show noise. Three frames leave only the tie."""
        return slice(-1) if len(self.sample.shifts) > 3 else slice(-1, None)

    @cached_property
    def _harmonics(self) -> Array:
        """(B, S, N, H) exp(i h (phase - shift))."""
        orders = np.arange(1, len(self.wave) + 1)
        of_phase = np.cumprod(np.exp(1j * self.pixels[..., 2:]).repeat(len(orders), -1), -1)
        return of_phase[:, :, None] * phasors(-self.sample.shifts, len(orders))

    @cached_property
    def _waves(self) -> Array:
        """(B, S, H) each pixel's `wave`."""
        waves = np.tile(self.wave, (*self.pixels.shape[:2], 1))
        if self.unevenness.size:
            waves[..., 1 : 1 + _UNEVEN_HARMONICS] += (
                self.sample.terms @ self.unevenness.reshape(_UNEVEN_HARMONICS, -1).T
            )
        return waves

    @cached_property
    def _shape(self) -> Array:
        return np.einsum("...nh,...h->...n", self._harmonics.real, self._waves)

    @property
    def _shared(self) -> int:
        """G, the number of unknowns that all bands share: modulation, higher harmonics and unevenness."""
        return len(self.wave) + len(self.unevenness)

    @cached_property
    def _steady(self) -> Array:
        return self.pixels[..., :1] + self.pixels[..., 1:2] * self._shape

    def _stepped(self, flicker: bool) -> Light:
        """Each pixel's own three unknowns are eliminated, then the rest are solved, then the pixels follow."""
        squares = np.square(self.residuals).sum(-1)
        weight = (1 / (1 + squares / (_HALF_WEIGHT * np.median(squares) + 1e-30)))[..., None, None]
        own, others = self._own_derivatives(), self._shared_derivatives(flicker)
        others = np.concatenate([others, self.residuals[..., None]], -1)
        trust = min(1.0, self.scatter / (rms(self.residuals[..., -1]) + 1e-30)) ** 2
        own[:, :, -1] *= trust
        others[:, :, -1] *= trust
        follow = self._inverse_normal(own) @ (own.swapaxes(-1, -2) @ others)
        reduced = ((others - own @ follow) * weight).reshape(len(own), -1, others.shape[-1])
        change = self._solve(reduced.swapaxes(1, 2) @ reduced / (own.shape[1] * self.amplitude**2), flicker)
        moved = follow[..., -1] - np.einsum("bsij,bj->bsi", follow[..., :-1], change)
        moved[..., 2] = moved[..., 2].clip(-_LONGEST_STEP, _LONGEST_STEP)
        shared, uneven = np.split(change[0, : self._shared], [len(self.wave)])
        gain, ambient = np.split(change[:, self._shared :], 2, axis=1)
        bound = _STRONGEST_HARMONIC / np.arange(1, len(self.wave))
        return Light(
            self.sample,
            self.pixels + moved,
            np.r_[1, (self.wave[1:] + shared[1:]).clip(-bound, bound)],
            self.modulation + shared[0],
            (self.gain + gain).clip(*_GAIN_RANGE) if flicker else self.gain,
            (self.ambient + ambient).clip(*_AMBIENT_RANGE) if flicker else self.ambient,
            self.unevenness + uneven,
        )

    def _inverse_normal(self, own: Array) -> Array:
        """(B, S, 3, 3) by cofactors, which is several times faster than LAPACK on matrices this small."""
        normal = own.swapaxes(-1, -2) @ own + np.diag(
            [_PIXEL_DAMPING, _PIXEL_DAMPING, _PHASE_DAMPING * self.amplitude**2]
        )
        one, two = normal[..., [1, 2, 0], :], normal[..., [2, 0, 1], :]
        cofactors = one[..., [1, 2, 0]] * two[..., [2, 0, 1]] - one[..., [2, 0, 1]] * two[..., [1, 2, 0]]
        return cofactors / dot(cofactors[..., 0, :], normal[..., 0, :])[..., None, None]

    def _own_derivatives(self) -> Array:
        """(B, S, N + 1, 3) of the model by each pixel's mean, amplitude and phase."""
        slope = np.einsum("...nh,...h->...n", self._harmonics.imag, -self._waves * np.arange(1, len(self.wave) + 1))
        own = np.empty((*self.residuals.shape, 3))
        for column, derivative in enumerate((1.0, self._shape, self.pixels[..., 1:2] * slope)):
            own[:, :, :-1, column] = self.gain[:, None] * derivative
        own[:, :, -1] = -_TIE * self.modulation, _TIE, 0
        return own

    def _shared_derivatives(self, flicker: bool) -> Array:
        """(B, S, N + 1, G or G + 2 N) of the model by what all bands share, and by gain and ambient."""
        count, frames = self._shared, np.arange(len(self.sample.shifts))
        shared = np.zeros((*self.residuals.shape, count + 2 * len(frames) * flicker))
        shared[:, :, -1, 0] = -_TIE * self.pixels[..., 0]
        amplitudes = self.gain[:, None] * self.pixels[..., 1:2]
        higher = shared[:, :, :-1, 1 : len(self.wave)] = amplitudes[..., None] * self._harmonics.real[..., 1:]
        if self.unevenness.size:
            uneven = higher[..., :_UNEVEN_HARMONICS, None] * self.sample.terms[:, :, None, None]
            shared[:, :, :-1, len(self.wave) : count] = uneven.reshape(*amplitudes.shape, -1)
        if flicker:
            shared[:, :, frames, count + frames] = self._steady
            shared[:, :, frames, count + len(frames) + frames] = self.sample.black[..., None]
        return shared

    def _solve(self, system: Array, flicker: bool) -> Array:
        """(B, U) changes from (B, U + 1, U + 1) normal equations. The first G are the same in all bands."""
        count, variance = self._shared, self.misfit**2 / _INDEPENDENT_PIXELS
        ranks = np.r_[np.arange(1, len(self.wave)), np.ones(len(self.unevenness))]
        prior = variance * np.r_[0.0, (ranks**_HARMONIC_FALL / _HARMONIC_PRIOR) ** 2] + _LEAST_PRIOR
        if self.of_four_steps:  # the third then shows only in the tie, and would take up a second that varies
            third = [2, *range(count - len(self.unevenness) // 2, count)]
            # Uneven blur takes the tie's meaning, and most of the third harmonic.
            prior[third] = 1.0 if self.unevenness.size else variance / _THIRD_PRIOR**2 + _LEAST_PRIOR
        pull = -prior * np.r_[0, self.wave[1:], self.unevenness]
        shared = system[:, :count].mean(0)
        if not flicker:
            return np.tile(np.linalg.solve(shared[:, :count] + np.diag(prior), shared[:, -1] + pull), (len(system), 1))
        # A band borrows from its neighbours, since fringes along the rows alone cannot be told from bands of light.
        bands = np.arange(len(system))
        window = np.exp(-0.5 * np.square((bands[:, None] - bands) / _BAND_OVERLAP))
        local = np.tensordot(window / window.sum(1, keepdims=True), system[:, count:-1], 1)
        stiffness = variance / _FLICKER_PRIOR**2 + _LEAST_STIFFNESS
        local[..., -1] -= stiffness * np.hstack([self.gain - 1, self.ambient])
        follow = np.linalg.solve(local[..., count:-1] + stiffness * np.eye(local.shape[1]), local)
        shared = shared - (system[:, :count, count:-1] @ follow).mean(0)
        common = np.linalg.solve(shared[:, :count] + np.diag(prior), shared[:, -1] + pull)
        return np.hstack([np.tile(common, (len(system), 1)), follow[..., -1] - follow[..., :count] @ common])


def fourier(angles: Array, harmonics: int) -> Array:
    """(N, 1 + 2 harmonics) the columns 1, cos t, sin t, cos 2t, sin 2t and so on, at (N,) angles."""
    return np.hstack([np.ones((len(angles), 1)), phasors(angles, harmonics).view(float)])


def phasors(angles: Array, harmonics: int) -> Array:
    """(N, harmonics) exp(i t), exp(2 i t) and so on at (N,) angles, and zeros for `NO_FRINGE`."""
    shown = ~np.isnan(angles)[:, None]
    return np.exp(1j * np.where(shown, angles[:, None], 0) * np.arange(1, harmonics + 1)) * shown


def determines_phase(shifts: Array) -> bool:
    """Whether frames at these (N,) phases give a cosine's phase without much extra noise."""
    return len(shifts) >= 3 and np.linalg.cond(fourier(shifts, 1)) < _WORST_CONDITION
