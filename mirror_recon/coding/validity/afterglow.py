"""Notice frames that still hold some of the pattern before theirs.

Within a period that only shifts the phase. But the period's first frame then holds a pattern that is no wave of its.
"""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.light import fourier
from mirror_recon.coding.images import grid_step
from mirror_recon.coding.sequence import Fringe, PatternSequence

_STEPS = range(4, 17)  # of a period that is looked at. Three fit any frame, and many would take much memory
_LIT = 0.3  # of the greatest amplitude: dimmer pixels add mostly noise
_FEWEST_PIXELS, _MOST_PIXELS = 100, 1000  # which give the share to a percent, and to far better
_HARMONICS = 3  # those of gamma that could pass for the other pattern
_ROUNDS = 3  # the foreign pattern also disturbs the wave's fit, until its share is known
_SIGMAS = 5.0  # the residuals of neighbours are not quite independent
_LEAST = 0.015  # with less, the periods' phases differ by too little to be taken for motion
_MOST = 0.6  # with more, the frame is simply the one before


class Afterglow:
    """Keeps a few pixels of each fringe period, and of the frame that was shown before its first."""

    def __init__(self, sequence: PatternSequence) -> None:
        self._patterns, turns = sequence.patterns, sequence.turns
        fringes = {turns[index]: index for index, one in enumerate(self._patterns) if isinstance(one, Fringe)}
        runs = [sorted(run, key=turns.__getitem__) for run in sequence.runs() if len(run) in _STEPS]
        self._runs = [
            (fringes[turns[run[0]] - 1], run)
            for run in runs
            if all(turn in fringes for turn in range(turns[run[0]] - 1, turns[run[0]] + 1))
        ]
        self._wanted = {index for before, run in self._runs for index in (before, *run)}
        self._samples: dict[int, Array] = {}
        self._shares: dict[int, tuple[float, float]] = {}

    def add(self, index: int, image: Array | None) -> None:
        """Take the (height, width) photograph of the sequence's frame `index`."""
        if index not in self._wanted or image is None:
            return
        step = 2 * grid_step(image.shape)
        self._samples[index] = image[::step, ::step].flatten()
        for before, run in self._runs:
            if before not in self._shares and all(index in self._samples for index in (before, *run)):
                frames = np.array([self._samples[index] for index in run], float)
                shifts = np.array([getattr(self._patterns[index], "phase_rad", 0.0) for index in run])
                self._shares[before] = _share_in_first(frames, shifts, self._samples[before])

    @property
    def share(self) -> float:
        """Of a frame's light that comes from the pattern before, as the periods so far agree on it. Else 0."""
        if len(self._shares) < (1 if len(self._runs) == 1 else 2):  # one of several may be a wrong frame
            return 0.0
        shares, sigmas = np.array(list(self._shares.values())).T
        usual = float(np.median(shares))
        proved = (shares > _SIGMAS * sigmas) & (np.abs(shares - usual) < usual / 2)
        return usual if _LEAST < usual < _MOST and proved.mean() > 0.5 else 0.0


def _share_in_first(frames: Array, shifts: Array, before: Array) -> tuple[float, float]:
    """Of the (S,) frame `before` in the first of (N, S) frames at (N,) phases, and its sigma."""
    basis = fourier(shifts, 1)
    fit = np.linalg.pinv(basis)
    swing = np.hypot(*fit[1:] @ frames)
    lit = np.flatnonzero(swing > _LIT * np.quantile(swing, 0.999))
    if len(lit) < _FEWEST_PIXELS:
        return 0.0, np.inf
    lit = lit[:: 1 + len(lit) // _MOST_PIXELS]
    frames, before = frames[:, lit], before[lit]
    unexplained = np.eye(len(shifts))[0] - basis[0] @ fit
    residual, share = unexplained @ frames / unexplained[0], 0.0
    for _ in range(_ROUNDS):
        mean, cosine, sine = fit @ frames - fit[:, :1] * share * (before - frames[-1])
        # The wave's own harmonics, and flicker, leave residuals too.
        waves = fourier(np.arctan2(sine, cosine), _HARMONICS) * np.hypot(cosine, sine)[:, None]
        others, both = np.c_[waves, np.ones(len(lit))], np.c_[before - mean, residual]
        foreign, left = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
        power = foreign @ foreign + 1e-30
        share = float(foreign @ left / power)
        if share < _LEAST:
            break
    return share, float(np.std(left - share * foreign) / np.sqrt(power))
