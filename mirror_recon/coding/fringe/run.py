"""Collect the frames of one fringe period."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.light import NO_FRINGE, Light, determines_phase
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.fringe.screening import CLIPPED, MISSING, Survey, fault_of, fit_light
from mirror_recon.coding.photometry import Photometry
from mirror_recon.coding.validity.afterglow import Afterglow
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.doubts import AFTERGLOW

POOR_FIT = 0.2  # of the amplitude: with such residuals the phase hardly fixes a fringe order
_CRISP = 0.4  # the modulation above which fringes come from a mirror, and not from a matt surface
_ROOM_DRIFT = 0.005  # of the room's light, over some seconds: less than the fit of flicker would notice
_ONE_SIGMA = (0.16, 0.84)
_MOST_HELD = 16  # frames: twice the harmonics that are fitted, so that averaging folds none of them
_MOST_HARMONICS = 7  # higher ones of gamma and clipping are under a percent
_BORROWED_HARMONICS = 4  # two frames cancel none of them


class FringeRun:
    """Holds the frames of a period until its last has come. Beyond 16, those of similar phase are averaged.

    A period that follows the finest can do with two frames: it has the same mean, which stands in for a third.

    Attributes:
        faults: What is wrong with each frame that was left out, by its name.
        noise: The usual standard deviation of a frame about its model, in the camera's counts.
        misfit: The same as a share of the fringes' amplitude.
        modulation: The usual ratio of the fringes' amplitude to their mean.
        modulation_sigma: Its standard deviation, infinite if saturation or flicker change it.
        visibility: The same with the room's light in the mean.
        banding: The RMS change of brightness from row to row that was undone, as a share.
        saturation: The share of the lit pixels that saturate.
    """

    def __init__(self, period: float, shifts: list[float], names: list[str], follows_finest: bool = False) -> None:
        self.period, self.names = period, names
        self.faults: dict[str, str] = {}
        self.noise = self.misfit = self.modulation = self.visibility = self.banding = self.saturation = 0.0
        self.modulation_sigma = np.inf
        self._shifts = np.array(shifts)
        self._borrowed = [NO_FRINGE] if follows_finest and len(shifts) == 2 else []
        if not determines_phase(np.r_[self._shifts, self._borrowed]):
            raise BadInputError(
                f"the fringes of period {period:g} ({self.span}) do not give a phase. Show each period at three "
                "phases or more, spread over a whole turn and given in radians."
            )
        self._slots = np.arange(len(shifts))
        if len(shifts) > _MOST_HELD:
            self._slots = np.rint(self._shifts * _MOST_HELD / (2 * np.pi)).astype(int) % _MOST_HELD
        self._frames: dict[int, Array] = {}
        self._members: dict[int, list[int]] = {}
        self._count = 0

    @property
    def span(self) -> str:
        """The run's frames, for a message."""
        return f"frames {self.names[0]} to {self.names[-1]}"

    @property
    def borrows(self) -> bool:
        """Whether it takes the finest fringes' mean for a frame."""
        return bool(self._borrowed)

    def add(self, image: Array | None) -> None:
        """Take the run's next (height, width) photograph, or None if it is missing."""
        index, slot = self._count, int(self._slots[self._count])
        self._count += 1
        if image is None:
            self.faults[self.names[index]] = MISSING
            return
        members = self._members.setdefault(slot, [])
        members.append(index)
        held = self._frames.get(slot)
        self._frames[slot] = image if held is None else held + (image.astype(np.float32) - held) / len(members)

    def finish(self, shared: Shared, finest: bool, finer: Demodulator | None = None) -> Demodulator:
        """Fit the light, and hand the frames that fit it on. `finer` are the axis's finest fringes, if they came."""
        frames, members = list(self._frames.values()), list(self._members.values())
        self._frames = {}
        shifts = np.angle([np.exp(1j * self._shifts[indices]).sum() for indices in members])
        if self._borrowed and finer:
            frames, shifts = [*frames, finer.mean()], np.r_[shifts, self._borrowed]
        if not determines_phase(shifts):
            raise BadInputError(
                f"without the missing {', '.join(self.faults)}, too few of the {self.span} are left. Add them, or "
                "take the pose again."
            )
        survey = Survey(frames, shifts, shared.lit if shared.lit_period <= self.period else None)
        shared.check_flats(survey)
        harmonics = _BORROWED_HARMONICS if self._borrowed else min(len(self.names) - 1, _MOST_HARMONICS)
        light, kept = fit_light(survey, shared.black, harmonics)
        for out in sorted(set(range(len(frames))) - set(kept)):
            fault = fault_of(survey.sample(shared.black), out)
            self.faults[" or ".join(self.names[index] for index in members[out])] = fault
        demodulator = Demodulator(self.period, light, [frames[index] for index in kept], shared.black, finest, finer)
        self.noise, self.misfit = demodulator.noise, demodulator.noise / light.amplitude
        self.modulation, self.banding, self.saturation = light.modulation, light.banding, survey.saturation
        self.modulation_sigma = np.inf if survey.saturation > CLIPPED or light.ambient.any() else _sigma_of(light)
        self.visibility = light.amplitude / light.brightness
        if self.period < shared.lit_period and self.misfit < POOR_FIT and self.modulation > _CRISP:
            shared.lit, shared.lit_period = survey.lit, self.period
        return demodulator


def _sigma_of(light: Light) -> float:
    """Of the modulation: from the pixels' scatter, and from the room's light, which drifts after the black frame."""
    mean = np.maximum(light.pixels[..., 0], 1e-20)
    scatter = np.ptp(np.quantile(light.pixels[..., 1] / mean, _ONE_SIGMA)) / 2 / np.sqrt(mean.size)
    return float(np.hypot(scatter, _ROOM_DRIFT * light.modulation * light.sample.black.mean() / mean.mean()))


class Shared:
    """What the runs of a pose share. Decoding can do without the flat frames, so a wrong one is only left out.

    Attributes:
        faults: What is wrong with each flat frame that was left out, by its name.
        black: The photograph of the black display, once it is checked.
        white: That of the white display, likewise.
        automatic_exposure: Whether the camera changed its gain for the flat frames, which are then of no use.
        afterglow: Looks for the last pattern in each frame.
        photometry: What the axes have gathered for the brightness and the contrast.
        lit: The pixels of the grid that saw the finest fringes so far. Matt things around the part see only
            coarse ones, and would spoil their fit.
        lit_period: The period of those fringes.
    """

    def __init__(self, afterglow: Afterglow) -> None:
        self.afterglow, self.automatic_exposure = afterglow, False
        self.faults: dict[str, str] = {}
        self.black: Array | None = None
        self.white: Array | None = None
        self.photometry: Photometry | None = None
        self.lit: Array | None = None
        self.lit_period = np.inf
        self._unchecked: dict[float, tuple[str, Array]] = {}

    def add_flat(self, name: str, level: float, image: Array | None) -> None:
        """Take the (height, width) photograph of a flat pattern, or None if it is missing."""
        if image is None:
            self.faults[name] = MISSING
        elif level in (0, 1) and not self.automatic_exposure:
            self._unchecked[level] = name, image

    def check_flats(self, survey: Survey) -> None:
        """Compare the flat frames that have come since the last check with some fringes."""
        if 1 in self._unchecked and survey.exposed_for(self._unchecked[1][1]):
            self.automatic_exposure, self._unchecked, self.black = True, {}, None
        while self._unchecked:
            level, (name, image) = self._unchecked.popitem()
            if not survey.shows(image, level):
                self.faults[name] = f"does not show a {'white' if level else 'black'} display"
            elif level == 0:
                self.black = image
            else:
                self.white = image

    def causes(self) -> list[str]:
        """What is known to be wrong with all frames, and so explains what else is wrong with some."""
        causes = []
        if self.automatic_exposure:
            causes.append(
                "The white frame is darker than the fringes show that it should be, so the exposure or the gain is "
                "automatic, or the display has dynamic contrast. Turn that off, and take the pose again."
            )
        if share := self.afterglow.share:
            causes.append(
                f"Each frame still holds about {share:.0%} {AFTERGLOW}, which shifts the fringes. The display is "
                "slow, or the exposure began too early. Wait longer after each pattern, and take the pose again."
            )
        return causes

    def flats(self) -> tuple[Array | None, Array | None]:
        """The black and the white photograph, unless they are known to be wrong. No sweep checks them."""
        late = {level: image for level, (_, image) in self._unchecked.items()}
        return late.get(0, self.black), late.get(1, self.white)
