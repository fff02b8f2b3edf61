"""Decode one of the display's two coordinates."""

from __future__ import annotations

import math

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.fringe.run import FringeRun, Shared
from mirror_recon.coding.fringe.unwrapping import Coordinate, coordinate, ladder, period_of, unwrap
from mirror_recon.coding.images import grid_step
from mirror_recon.coding.photometry import Photometry
from mirror_recon.coding.sequence import AXES, Fringe, PatternSequence, Stripe
from mirror_recon.coding.sweep.run import SweepRun
from mirror_recon.coding.validity.motion import drift
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.doubts import MOVED_WITHIN_POSE

_NOTICEABLE_DRIFT = 0.003  # of the second finest period, whose own errors stay below this
_RUINOUS_DRIFT = 0.1  # of the finest period
_RUINOUS_MISFIT = 0.1  # of the amplitude
_NOISIER, _WEAKER = 4.0, 0.8  # than the other periods: beyond what shot noise and gamma make of equal fringes
_NOTABLE_LOSS, _RUINOUS_LOSS = 0.05, 0.5  # of the lit pixels. Rims and steps cost a percent or two
_FEW_PIXELS = 20  # added to the lit ones, so that a handful cannot make a large share
_MOVED = (
    "The part, the camera or the display moved during the capture, or the frames are out of step with the patterns."
)


class AxisDecoder:
    """Turns each run of frames into a wrapped phase as soon as it is whole, and unwraps them after the last.

    Attributes:
        runs: Longest period first.
        coordinate: The result, once every frame has come.
        warnings: What was noticed in unwrapping.
    """

    def __init__(self, sequence: PatternSequence, axis: str, shared: Shared) -> None:
        self._axis, self._shared = axis, shared
        self._extent = sequence.display.size_px[AXES.index(axis)]
        self._run_of: dict[int, FringeRun | SweepRun] = {}
        self._last_frames: set[int] = set()
        for indices in sequence.runs():
            if getattr(sequence.patterns[indices[0]], "axis", None) == axis:
                self._run_of |= dict.fromkeys(indices, self._new_run(sequence, indices))
                self._last_frames.add(indices[-1])
        self.runs = sorted(dict.fromkeys(self._run_of.values()), key=lambda run: -run.period)
        limits.check_count(len(self.runs), limits.MAX_PERIODS, f"periods along {axis}", "the sequence")
        rungs = ladder([run.period for run in self.runs], self._extent) if self.runs else None
        if not rungs:
            raise BadInputError(
                f"the frames do not tell every {axis} on the display apart. Add fringes along {axis} with a period "
                f"above {self._extent} pixels, or stripes."
            )
        self._rungs = rungs
        self._phases: dict[FringeRun | SweepRun, WrappedPhase | Demodulator] = {}
        self.coordinate: Coordinate | None = None
        self.warnings: list[str] = []

    @property
    def jump(self) -> float:
        """Display pixels. A point this far out of line with its neighbours is taken for wrong."""
        return min(self.runs[-1].period / 2, max(self._extent / 40, 8))

    @property
    def blur(self) -> float:
        """The sigma in display pixels of a Gaussian blur that weakens the fine fringes as much as they are."""
        fringes = [run for run in self.runs if isinstance(run, FringeRun) and run.modulation > 0]
        if not fringes or fringes[0].period < 2 * fringes[-1].period:
            return 0.0
        long, short = fringes[0], fringes[-1]
        loss = max(math.log(long.modulation / short.modulation), 0)
        return math.sqrt(loss / (2 * math.pi**2 * (short.period**-2 - long.period**-2)))

    def add(self, index: int, image: Array | None) -> None:
        """Take the photograph of the sequence's frame `index`, which must be along this axis."""
        run = self._run_of[index]
        run.add(image)
        if index not in self._last_frames:
            return
        wrapped = run.finish(self._shared, run is self.runs[-1]) if isinstance(run, FringeRun) else run.finish()
        if len(self._phases) < len(self.runs) - 1:
            self._phases[run] = wrapped.compact() if isinstance(wrapped, Demodulator) else wrapped
            return
        phases = [self._phases.pop(each, wrapped) for each in self.runs]
        self._check_fits()
        grid = slice(None, None, 2 * grid_step(wrapped.shape))
        self._check_agreement([each.within(grid, grid) for each in phases])
        light = self._shared.photometry = self._shared.photometry or Photometry(wrapped.shape)
        self.coordinate = coordinate(phases, self._rungs, self._extent, light, self._shared.black is not None)

    def _new_run(self, sequence: PatternSequence, indices: list[int]) -> FringeRun | SweepRun:
        names, patterns = [sequence.names[i] for i in indices], [sequence.patterns[i] for i in indices]
        if fringes := [pattern for pattern in patterns if isinstance(pattern, Fringe)]:
            return FringeRun(fringes[0].period_px, [fringe.phase_rad for fringe in fringes], names)
        stripes = [pattern for pattern in patterns if isinstance(pattern, Stripe)]
        return SweepRun([stripe.center_px for stripe in stripes], stripes[0].width_px, names, self._extent)

    def _check_fits(self) -> None:
        """All periods have the same noise, and no period has less contrast than a finer one."""
        fringes = [run for run in self.runs if isinstance(run, FringeRun)]
        for index, run in enumerate(fringes):
            noisy = run.noise > _NOISIER * min(other.noise for other in fringes)
            weak = any(run.modulation < _WEAKER * finer.modulation for finer in fringes[index + 1 :])
            if noisy and run.misfit > _RUINOUS_MISFIT * (1 if len(run.names) > 3 or weak else 3):
                raise BadInputError(
                    f"the {run.span} do not show their fringes: too many are black, repeated or of something else, "
                    "or something moved while they were taken. Look at them, and take the pose again."
                )

    def _check_agreement(self, phases: list[WrappedPhase]) -> None:
        """Periods that were shown at different times must give the same position."""
        if len(self._rungs) < 2:
            return
        found = unwrap(phases, self._rungs, self._extent)
        clear = np.count_nonzero(found.clear)
        lost = np.count_nonzero(found.clear & ~found.agreed) / (clear + _FEW_PIXELS)
        periods = [wrapped.period for wrapped in phases]
        moved = drift(found) * periods[-1]
        frames = f"the fringes along {self._axis} ({', '.join(run.span for run in self.runs)})"
        if lost > _RUINOUS_LOSS or moved > _RUINOUS_DRIFT * periods[-1]:
            raise BadInputError(f"{frames} do not agree. {_MOVED} Let the rig settle, and take the pose again.")
        if moved > _NOTICEABLE_DRIFT * period_of(self._rungs[-2], periods):
            self.warnings.append(
                f"The fringes along {self._axis} drifted by {moved:.1f} display pixels. The part, the camera or the "
                f"display {MOVED_WITHIN_POSE}: let the rig settle, and take the pose again."
            )
        if np.count_nonzero(found.blurred & found.clear) > 0.5 * clear:
            self.warnings.append(
                f"The finest fringes along {self._axis} ({self.runs[-1].span}) are washed out, so the result is "
                "coarser. Close the aperture, focus nearer to the display, or move the display closer."
            )
        if lost > _NOTABLE_LOSS:
            self.warnings.append(
                f"The fringes along {self._axis} disagree at {lost:.0%} of the lit pixels, which were left out. "
                "A steep flaw, light that is reflected twice, and something that moved all do that."
            )
