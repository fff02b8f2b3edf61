"""Decode one of the display's two coordinates."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.gray import GrayCode
from mirror_recon.coding.fringe.ladder import Ladder
from mirror_recon.coding.fringe.lattice import Lattice
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.fringe.run import FringeRun, Shared
from mirror_recon.coding.fringe.scatter import Scatter
from mirror_recon.coding.fringe.spatial import KnownPoint, SpatialOrders
from mirror_recon.coding.fringe.unwrapping import CLEAR, Coordinate, coordinate
from mirror_recon.coding.images import grid_step, on_grid
from mirror_recon.coding.photometry import Photometry
from mirror_recon.coding.sequence import AXES, Fringe, Gray, PatternSequence, Stripe
from mirror_recon.coding.sweep.run import SweepRun
from mirror_recon.coding.validity.motion import drift
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError

_NOTICEABLE_DRIFT = 0.003  # of the second finest period, whose own errors stay below this
_RUINOUS_DRIFT = 0.1  # of the finest period
_RUINOUS_MISFIT = 0.1  # of the amplitude
_NOISIER, _WEAKER = 4.0, 0.8  # than the other periods: beyond what shot noise and gamma make of equal fringes
_NOTABLE_LOSS, _RUINOUS_LOSS = 0.05, 0.5  # of the lit pixels. Rims and steps cost a percent or two
_FEW_PIXELS = 20  # added to the lit ones, so that a handful cannot make a large share
_PAINTED = 0.1  # scattered light over mirrored. With less, even the longest period keeps its order
_WASHED_OUT = 0.3  # modulation: with less, noise adds to the amplitude
_SHARP = 0.48  # the amplitude of sharp fringes over white less black, at any usual gamma
_LONG = 10  # times the finest period: fringes that paint carries
_SWING = 1.3  # between the amplitudes of long and fine fringes: more than noise and the usual defocus give
_MOVED = (
    "The part, the camera or the display moved during the capture, or the frames are out of step with the patterns. "
    "Let the rig settle, and take the pose again."
)
_WRONG_FRAMES = (
    "Too many are black, repeated or of something else, or something moved while they were taken. Look at them, and "
    "take the pose again."
)
_PAINT = (
    "The part scatters much of the light, as paint does under its clear coat, and that shifts the long fringes. Take "
    "the capture again with the short fringes that `mirror-recon patterns` writes by default."
)


class AxisDecoder:
    """Turns each run of frames into a wrapped phase as soon as it is whole, and unwraps them after the last.

    Attributes:
        runs: Longest period first.
        coordinate: The result, once every frame has come.
        drift: Display pixels by which the two finest periods differ, if that is noticeable.
        warnings: What else was noticed in unwrapping.
    """

    def __init__(self, sequence: PatternSequence, axis: str, shared: Shared, known: KnownPoint | None) -> None:
        self._axis, self._shared = axis, shared
        self._extent, self._display_px = sequence.display.size_px[AXES.index(axis)], max(sequence.display.size_px)
        own = {index: one for index, one in enumerate(sequence.patterns) if getattr(one, "axis", None) == axis}
        code = {index: (sequence.names[index], one) for index, one in own.items() if isinstance(one, Gray)}
        self._run_of: dict[int, FringeRun | SweepRun] = {}
        self._last_frames, self._last = set[int](), max(own, default=-1)
        shortest = min((one.period_px for one in own.values() if isinstance(one, Fringe)), default=0.0)
        finest_end = max((i for i, one in own.items() if getattr(one, "period_px", None) == shortest), default=math.inf)
        for indices in sequence.runs():
            if indices[0] in own and indices[0] not in code:
                self._run_of |= dict.fromkeys(indices, self._new_run(sequence, indices, indices[-1] > finest_end))
                self._last_frames.add(indices[-1])
        self.runs = sorted(dict.fromkeys(self._run_of.values()), key=lambda run: -run.period)
        limits.check_count(len(self.runs), limits.MAX_PERIODS, f"periods along {axis}", "the sequence")
        periods = [run.period for run in self.runs]
        unwrapper = (Lattice.of(periods, self._extent) or Ladder.of(periods, self._extent)) if periods else None
        self._counter: GrayCode | SpatialOrders | None = None
        if periods and code:
            self._counter = GrayCode(code, periods[0], self._extent, shared)
        elif periods and known and not unwrapper:
            self._counter = SpatialOrders(known, AXES.index(axis))
        if self._counter:  # its orders make a period that spans the display of the longest one
            unwrapper = Ladder.of([2 * max(self._extent, periods[0]), *periods], self._extent)
        if not unwrapper:
            raise BadInputError(
                f"the frames do not tell every {axis} on the display apart. Add fringes along {axis} with a period "
                f"above {self._extent} pixels, or stripes. Shorter fringes do with a Gray code, or with `known_points`."
            )
        self._unwrapper = unwrapper
        self._phases: dict[FringeRun | SweepRun, WrappedPhase | Demodulator] = {}
        self._finest: Demodulator | None = None
        self.coordinate: Coordinate | None = None
        self.drift, self._contrast = 0.0, _SHARP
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
            return self.runs[-1].period * math.sqrt(math.log(_SHARP / self._contrast) / (2 * math.pi**2))
        long, short = fringes[0], fringes[-1]
        loss = max(math.log(long.modulation / short.modulation), 0)
        return math.sqrt(loss / (2 * math.pi**2 * (short.period**-2 - long.period**-2)))

    @property
    def fine_blur(self) -> tuple[float, float]:
        """The blur's variance in display pixels squared from the two finest periods, and its sigma.

        That is infinite where paint, saturation, flicker or washed-out fringes change the contrast as much.
        """
        fringes = [run for run in self.runs if isinstance(run, FringeRun)][-2:]
        if len(fringes) < 2 or not 2 * fringes[1].period <= fringes[0].period <= _LONG * fringes[1].period:
            return 0.0, math.inf
        if self._scatter().veil > _PAINTED or any(run.modulation < _WASHED_OUT for run in fringes):
            return 0.0, math.inf
        long, short = fringes
        scale = 2 * math.pi**2 * (short.period**-2 - long.period**-2)
        sigma = math.hypot(*(run.modulation_sigma / run.modulation for run in fringes))
        return math.log(long.modulation / short.modulation) / scale, sigma / scale

    def add(self, index: int, image: Array | None) -> None:
        """Take the photograph of the sequence's frame `index`, which must be along this axis."""
        if run := self._run_of.get(index):
            run.add(image)
        elif isinstance(self._counter, GrayCode):
            self._counter.add(index, image)
        if run and index in self._last_frames:
            finest = run is self.runs[-1]
            wrapped = run.finish(self._shared, finest, self._finest) if isinstance(run, FringeRun) else run.finish()
            if finest and isinstance(wrapped, Demodulator) and any(len(other.names) <= 3 for other in self.runs):
                self._finest = wrapped
            self._phases[run] = (
                wrapped.compact() if isinstance(wrapped, Demodulator) and index != self._last else wrapped
            )
        if index == self._last:
            self._finest = None
            self.coordinate = self._unwrapped([self._phases.pop(each) for each in self.runs])

    def _unwrapped(self, phases: list[WrappedPhase | Demodulator]) -> Coordinate:
        self._check_fits()
        if self._counter:
            longest = phases[0].within(slice(None))
            orders, self._contrast = self._counter.orders(longest), _contrast(longest, *self._shared.flats())
            phases = [longest.counted(orders, self._unwrapper.periods[0]), longest, *phases[1:]]
        grid = slice(None, None, 2 * grid_step(phases[0].shape))
        self._check_agreement([each.within(grid, grid) for each in phases])
        light = self._shared.photometry = self._shared.photometry or Photometry(phases[0].shape)
        unwrap = partial(self._unwrapper.unwrap, scatter=self._scatter())
        found = coordinate(phases, unwrap, light, self._shared.black is not None)
        if self._counter:
            uncounted = np.isnan(orders) & (longest.sigma < CLEAR)
            return replace(found, disagreed=found.disagreed | uncounted, reason=self._counter.reason)
        return replace(found, cyclic=self._unwrapper.cyclic)

    def _scatter(self) -> Scatter:
        """As the second finest fringes show it: defocus takes less from them, and paint adds little."""
        fringes = [run for run in self.runs if isinstance(run, FringeRun)][-2:]
        modulation, visibility = (fringes[0].modulation, fringes[0].visibility) if fringes else (1.0, 1.0)
        return Scatter(modulation, visibility, self._display_px)

    def _new_run(self, sequence: PatternSequence, indices: list[int], follows_finest: bool) -> FringeRun | SweepRun:
        names, patterns = [sequence.names[i] for i in indices], [sequence.patterns[i] for i in indices]
        if fringes := [pattern for pattern in patterns if isinstance(pattern, Fringe)]:
            return FringeRun(fringes[0].period_px, [fringe.phase_rad for fringe in fringes], names, follows_finest)
        stripes = [pattern for pattern in patterns if isinstance(pattern, Stripe)]
        return SweepRun([stripe.center_px for stripe in stripes], stripes[0].width_px, names, self._extent)

    def _check_fits(self) -> None:
        """All periods have the same noise, and no period has less contrast than a finer one."""
        fringes = [run for run in self.runs if isinstance(run, FringeRun)]
        for index, run in enumerate(fringes):
            noisy = run.noise > _NOISIER * min(other.noise for other in fringes)
            weak = any(run.modulation < _WEAKER * finer.modulation for finer in fringes[index + 1 :])
            if noisy and run.misfit > _RUINOUS_MISFIT * (1 if len(run.names) > 3 or weak else 3):
                cause = " ".join(self._shared.causes()) or _WRONG_FRAMES
                raise BadInputError(f"the {run.span} do not show their fringes. {cause}")

    def _check_agreement(self, phases: list[WrappedPhase]) -> None:
        """Periods that were shown at different times must give the same position."""
        if (checking := self._unwrapper.checking_period) is None:
            return
        scatter = self._scatter()
        found = self._unwrapper.unwrap(phases, scatter)
        clear = np.count_nonzero(found.clear)
        lost = np.count_nonzero(found.clear & ~found.agreed) / (clear + _FEW_PIXELS)
        moved, leak = drift(found) * phases[-1].period, scatter.leak(checking) * checking
        painted = scatter.veil > _PAINTED and _long_fringes_leak(phases)
        frames = f"the fringes along {self._axis} ({', '.join(run.span for run in self.runs)})"
        ruined = lost > _RUINOUS_LOSS or moved - leak > _RUINOUS_DRIFT * phases[-1].period
        # Where paint breaks many orders it also makes whole patches agree on a wrong one.
        if ruined or (painted and lost > _NOTABLE_LOSS):
            raise BadInputError(
                f"{frames} do not agree. {' '.join(self._shared.causes()) or (_PAINT if painted else _MOVED)}"
            )
        if moved - leak > _NOTICEABLE_DRIFT * checking:
            self.drift = moved
        if np.count_nonzero(found.blurred & found.clear) > 0.5 * clear:
            self.warnings.append(
                f"The finest fringes along {self._axis} ({self.runs[-1].span}) are washed out, so the result is "
                "coarser. Close the aperture, focus nearer to the display, or move the display closer."
            )


def _contrast(fringes: WrappedPhase, black: Array | None, white: Array | None) -> float:
    """Their usual amplitude over white less black, which shows the blur where no second period does."""
    clear = on_grid(fringes.sigma) < CLEAR
    if black is None or white is None or not clear.any():
        return _SHARP
    amplitude, swing = on_grid(fringes.amplitude)[clear], (on_grid(white) - on_grid(black))[clear]
    return float(np.median(amplitude / np.maximum(swing, amplitude / _SHARP)).clip(max=_SHARP))


def _long_fringes_leak(phases: list[WrappedPhase]) -> bool:
    """Whether the longest period's amplitude swings about the finest's, as it does where scattered light carries it."""
    long, finest = phases[0], phases[-1]
    clear = finest.sigma < CLEAR
    if long.period < _LONG * finest.period or not clear.any():
        return False
    low, high = np.quantile(long.amplitude[clear] / finest.amplitude[clear], [0.1, 0.9])
    return bool(high > _SWING * min(low, 1))
