"""Find the frames of a fringe period that do not show their pattern, and fit the light to the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.coding.fringe.light import Light, Sample, determines_phase
from mirror_recon.coding.images import grid_step, on_grid

BLACK, REPEATED, FOREIGN, MISSING = "is black", "repeats its neighbour", "shows something else", "is missing"

_SUSPICIOUS_MISFIT = 0.03  # of the amplitude: twice the shot noise of a well-exposed frame
CLIPPED = 0.1  # of the sample: more than share the highest value by chance
_CLIPPED_MISFIT = 0.06  # more, if all pixels saturate
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 32, 12  # errors of the model are shared, so more pixels tell no more
_MOST_BANDS, _BAND_PIXELS = 160, 64  # several bands to each wave of a pulsed backlight
_LIT = 0.3  # of the greatest swing: dimmer pixels would add mostly noise to the fit
_MOSTLY = 0.9  # of the sample, which may hold rim pixels and glints
_ALIKE = 0.1  # of the swing: frames that differ by less show the same
_DIM_WHITE = 0.7  # of the fringes' crests: less than a flickering display leaves
_EVENLY = 1.5  # between pixels: a change of gain dims them all alike, and another pattern does not
_FLICKER_SIGMAS = 8.0  # the scatter is that of a few frames, and so is itself uncertain
_STEADY_ROOM, _FAINT_ROOM = 0.05, 0.005  # of the room's light and of the crests: smaller changes are drift and rounding
_MEAN_SQUARE = 1 / 3  # of a coordinate from -1 to 1. Without it, the terms leave the mean wave as it is
_UNEVEN_STEPS = 5  # fewer do not tell the second harmonic from a wrong frame
_UNEVEN_BLUR = 0.03  # of the modulation, from pixel to pixel: less changes the second harmonic by less than the noise
# A richer model always fits a little better. It is taken if it leaves less than this share of the residuals:
_FLICKER_GAIN, _UNEVEN_GAIN, _BANDS_GAIN, _DROPPING_GAIN = 0.96, 0.9, 0.85, 0.6


class Survey:
    """The pixels of a coarse grid that see the fringes clearly, in N (height, width) frames.

    Attributes:
        lit: Those pixels, as a mask over the grid. They are found by their swing unless they are given.
    """

    def __init__(self, frames: Sequence[Array], shifts: Array, lit: Array | None) -> None:
        self._values, self._shifts = np.stack([on_grid(frame) for frame in frames]), shifts
        self._step = grid_step(frames[0].shape)
        self.lit = _lit(self._values) if lit is None else lit
        self._few = self._draw(1, _SAMPLE_ROWS, _SAMPLE_COLUMNS)

    @property
    def saturation(self) -> float:
        """The share of the lit pixels that reach the sensor's ceiling in some frame."""
        brightest = self._values[:, self._few[0], self._few[1]].max(0)
        return float(np.mean(brightest == brightest.max()))

    def shows(self, flat: Array, level: float) -> bool:
        """Whether a (height, width) photograph can be that of a black (0) or white (1) display."""
        values = self._values[:, self._few[0], self._few[1]]
        low, high = np.sort(values, axis=0)[[1, -2] if len(values) > 3 else [0, -1]]
        if level:
            return bool(np.mean(on_grid(flat)[self._few] >= low) > _MOSTLY)
        return bool(np.mean(on_grid(flat)[self._few] <= (low + high) / 2) > _MOSTLY)

    def exposed_for(self, white: Array) -> bool:
        """Whether a (height, width) photograph of a white display was taken with less gain than the fringes.

        The room is then darker in it by more than it flickers, or the reflection is dimmer than the fringes' crests.
        """
        values, flat = self._values[:, self._few[0], self._few[1]], on_grid(white)
        low, high = np.sort(values, axis=0)[[1, -2] if len(values) > 3 else [0, -1]]
        if np.mean(flat[self._few] > low + _ALIKE * (high - low)) < _MOSTLY:
            return False  # it may show anything
        dim, bright = np.quantile(flat[self._few] / (high + 1e-20), [1 - _MOSTLY, _MOSTLY])
        if bright < min(_DIM_WHITE, _EVENLY * dim):
            return True
        if self.lit.all():
            return False
        room = self._values[:, ~self.lit].mean(1)
        flicker = max(_FLICKER_SIGMAS * float(room.std()), _STEADY_ROOM * float(room.mean()), _FAINT_ROOM * high.mean())
        return bool(flat[~self.lit].mean() < room.mean() - flicker)

    def sample(self, black: Array | None) -> Sample:
        """A few hundred pixels as one band. They follow each other row by row."""
        rows, columns = self._few
        return self._sample(rows.reshape(1, -1), columns.reshape(1, -1), black)

    def banded_sample(self, black: Array | None) -> Sample:
        """Some thousand pixels in thin bands of rows."""
        lit_rows = int(self.lit.any(1).sum())
        height = max(-(-lit_rows // _MOST_BANDS), -(-3 // self._step))
        return self._sample(*self._draw(height, _MOST_BANDS, _BAND_PIXELS), black)

    def _draw(self, height: int, bands: int, count: int) -> tuple[Array, Array]:
        """(B, count) rows and columns of lit pixels, spread over at most `bands` bands of `height` grid rows."""
        rows, columns = np.nonzero(self.lit)
        _, first, size = np.unique(rows // height, return_index=True, return_counts=True)
        full = np.flatnonzero(size >= min(count // 2, np.median(size)))
        chosen = full[np.linspace(0, len(full) - 1, min(bands, len(full))).astype(int)]
        spread = (np.arange(count) + np.random.default_rng(0).random((len(chosen), count))) / count
        index = first[chosen, None] + (spread * size[chosen, None]).astype(int)
        return rows[index], columns[index]

    def _sample(self, rows: Array, columns: Array, black: Array | None) -> Sample:
        rows_px, columns_px = rows * self._step, columns * self._step
        dark = np.zeros(rows.shape) if black is None else black[rows_px, columns_px].astype(float)
        values = np.moveaxis(self._values[:, rows, columns], 0, -1) - dark[..., None]
        a, b = ((at - few.mean()) / (np.ptp(few) / 2 + 1) for at, few in zip((rows, columns), self._few, strict=True))
        terms = np.stack([a, b, a * b, a * a - _MEAN_SQUARE, b * b - _MEAN_SQUARE], -1)
        if self.saturation > CLIPPED:  # each pixel's own brightness then shapes its wave, and not its place
            terms = terms[..., :0]
        return Sample(np.ascontiguousarray(values), dark, self._shifts, rows_px, terms)


def fit_light(survey: Survey, black: Array | None, harmonics: int) -> tuple[Light, list[int]]:
    """The light, with no more flicker than the data show, and the indices of the frames that fit it."""
    sample = survey.sample(black)
    light = _fit(sample, harmonics)
    kept = list(range(len(sample.shifts)))
    # Clipping shapes each pixel's wave by its own brightness. With few steps that passes for bands or a wrong frame.
    clipped = survey.saturation > CLIPPED and light.misfit < _SUSPICIOUS_MISFIT + _CLIPPED_MISFIT * survey.saturation
    banded = light if clipped and len(kept) < 7 else _in_bands(survey, black, kept, light)
    if (
        clipped
        or len(kept) == 3
        or light.misfit < _SUSPICIOUS_MISFIT
        or banded.misfit < min(_SUSPICIOUS_MISFIT, _BANDS_GAIN * light.misfit)
    ):
        return banded, kept
    fitting = _fitting_frames(sample.thinned(3), harmonics)
    if fitting != kept:
        without = _in_bands(survey, black, fitting, _fit(sample.of_frames(fitting), harmonics))
        if without.misfit < _DROPPING_GAIN * banded.misfit:
            return without, fitting
    return banded, kept


def fault_of(sample: Sample, frame: int) -> str:
    """What is wrong with a frame that does not fit."""
    values = sample.values[0]
    swing = rms(np.ptp(values, axis=1))
    if np.quantile(values[:, frame] - values.min(1), 0.95) < _ALIKE * swing:
        return BLACK
    others = [other for other in (frame - 1, frame + 1) if 0 <= other < values.shape[1]]
    return REPEATED if min(rms(values[:, frame] - values[:, other]) for other in others) < _ALIKE * swing else FOREIGN


def _lit(values: Array) -> Array:
    swing = _swing(values)
    top = 1 + swing.size // 1000
    return swing >= _LIT * np.partition(swing, -top, axis=None)[-top]


def _swing(values: Array) -> Array:
    """The range of (N, ...) values. With enough frames, the extremes are left out, as one may be a wrong frame's."""
    high, low = np.maximum(values[0], values[1]), np.minimum(values[0], values[1])
    next_high, next_low = low.copy(), high.copy()
    for frame in values[2:]:
        next_high, next_low = (
            np.maximum(next_high, np.minimum(high, frame)),
            np.minimum(next_low, np.maximum(low, frame)),
        )
        high, low = np.maximum(high, frame), np.minimum(low, frame)
    return next_high - next_low if len(values) > 4 else high - low


def _fit(sample: Sample, harmonics: int) -> Light:
    steady = Light.guess(sample, harmonics).refined(2, flicker=False)
    if len(sample.shifts) >= _UNEVEN_STEPS and sample.terms.size:
        uneven = steady.uneven().refined(1, flicker=False)
        steady = uneven if uneven.scatter < _UNEVEN_GAIN * steady.scatter else steady
    light = _with_flicker(steady)
    if steady.of_four_steps and light.spread > _UNEVEN_BLUR:
        blurred = _with_flicker(steady.uneven().refined(2, flicker=False))
        if blurred.scatter < _DROPPING_GAIN * light.scatter:
            return blurred
    return light


def _with_flicker(steady: Light) -> Light:
    """If that fits better."""
    flickering = steady.refined(3 if steady.of_four_steps else 1, flicker=True)  # whose gains settle slowly
    if flickering.scatter > _FLICKER_GAIN * steady.scatter:
        return steady
    steady, flickering = steady.refined(1, flicker=False), flickering.refined(2, flicker=True)
    return flickering if flickering.scatter < _FLICKER_GAIN * steady.scatter else steady


def _in_bands(survey: Survey, black: Array | None, frames: list[int], light: Light) -> Light:
    """The light fitted in bands of rows if that is clearly better, or else as it is."""
    if len(frames) < 4 or not _rows_differ(light):
        return light
    guess = Light.guess(survey.banded_sample(black).of_frames(frames), len(light.wave))
    guess = guess.uneven() if light.unevenness.size else guess
    banded = replace(guess, wave=light.wave, unevenness=light.unevenness).refined(2, flicker=True)
    return banded.refined(1, flicker=True) if banded.scatter < _BANDS_GAIN * light.scatter else light


def _fitting_frames(sample: Sample, harmonics: int) -> list[int]:
    """Leave out the worst frame while that helps. Only a large gain in all shows that frames were wrong."""
    count = len(sample.shifts)
    light, kept = _fit(sample, harmonics), list(range(count))
    best_misfit, best, least_amplitude = light.misfit, kept, 0.3 * light.amplitude
    while len(kept) > max(3, 0.7 * count) and light.misfit > _SUSPICIOUS_MISFIT:
        worst_first = np.argsort(-np.square(light.residuals[0, :, :-1]).sum(0))
        trials = [kept[:out] + kept[out + 1 :] for out in worst_first[: 2 if len(kept) > 6 else None]]
        fits = [(_fit(sample.of_frames(t), harmonics), t) for t in trials if determines_phase(sample.shifts[t])]
        before = light.misfit
        light, kept = min(fits, key=lambda fit: fit[0].misfit, default=(light, kept))
        if light.misfit > 0.9 * before or light.amplitude < least_amplitude:
            break
        # Three frames fit any cosine, and only the weak tie speaks against them.
        if light.misfit < (_DROPPING_GAIN if len(kept) > 3 else 0.1) * best_misfit:
            best_misfit, best = light.misfit, kept
    return best


def _rows_differ(light: Light) -> bool:
    """Whether the pixels of a row share much of their residuals."""
    residuals = light.residuals[0, :, :-1].reshape(-1, _SAMPLE_COLUMNS, len(light.sample.shifts))
    return light.scatter > 0.003 * light.amplitude and rms(residuals.mean(1)) > 0.5 * rms(residuals)
