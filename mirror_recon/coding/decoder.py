"""From the photographs of one pose to display points."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.axis import AxisDecoder
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.fringe.run import POOR_FIT, FringeRun, Shared
from mirror_recon.coding.fringe.screening import CLIPPED, FOREIGN
from mirror_recon.coding.fringe.spatial import KnownPoint
from mirror_recon.coding.images import on_grid
from mirror_recon.coding.sequence import AXES, Flat, PatternSequence
from mirror_recon.coding.validity.afterglow import Afterglow
from mirror_recon.coding.validity.doubling import doubling_warnings
from mirror_recon.coding.validity.holes import screened
from mirror_recon.coding.validity.losses import disorder, loss_warning
from mirror_recon.coding.validity.motion import room_view
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.doubts import MOVED_WITHIN_POSE

_STRONG_BANDING = 0.01  # of the brightness: about a frame's shot noise
_NOISIER = 1.5  # than the quietest period: more than the sensor's noise varies between them
_HOPELESS_FIT = 0.4  # of the amplitude: five steps then give no clear phase
_MUCH_SATURATION = 0.5  # of the lit pixels. Highlights alone do not call for a shorter exposure


class PoseDecoder:
    """Takes the photographs of one pose one at a time, in the sequence's order.

    Its memory does not grow with the number of steps or stripes, and it fits each period as soon as that is whole.
    Errors name frames, but no folder. A `known` point lets it count fringes that do not span the display.
    """

    def __init__(self, sequence: PatternSequence, known: KnownPoint | None = None) -> None:
        self._sequence = sequence
        self._shared = Shared(Afterglow(sequence))
        self._axes = {axis: AxisDecoder(sequence, axis, self._shared, known) for axis in AXES}
        self._count = 0
        self._first: tuple[str, str] | None = None

    def add(self, image: Array | None) -> None:
        """Take the next (height, width) photograph, or None if it is missing. Leave the array unchanged afterwards."""
        index = self._count
        if index == len(self._sequence):
            raise BadInputError(f"there are more frames than the sequence's {index}. Take the pose again.")
        self._count += 1
        name, pattern = self._sequence.names[index], self._sequence.patterns[index]
        if image is not None:
            self._check(name, image)
        self._shared.afterglow.add(index, image)
        if isinstance(pattern, Flat):
            self._shared.add_flat(name, pattern.level, image)
        else:
            self._axes[pattern.axis].add(index, image)

    def finish(self) -> DecodedPose:
        """The display point that each pixel sees."""
        axes = list(self._axes.values())
        coordinates = [axis.coordinate for axis in axes if axis.coordinate]
        light = self._shared.photometry
        if light is None or len(coordinates) < len(axes):
            raise BadInputError(f"the frames end before {self._sequence.names[self._count]}. Take the pose again.")
        decoded = np.max([on_grid(along.sigma) for along in coordinates], 0) < np.inf
        light.choose_sources(*self._shared.flats(), decoded, self._banding() > _STRONG_BANDING)
        jumps, blurs = [axis.jump for axis in axes], [axis.blur for axis in axes]
        pose, black = screened(coordinates, light, self._sequence.display, jumps, blurs), self._shared.black
        if not any(np.isfinite(row).any() for row in pose.image[..., 0]):
            raise self._nothing_seen()
        assert pose.status is not None
        if self._lean:
            self._check_lean(pose.status)
        doubled = doubling_warnings([axis.fine_blur for axis in axes], pose.image, self._sequence.display)
        warnings = (*self._warnings(pose.status), *doubled)
        return replace(pose, warnings=warnings, room=None if black is None else room_view(black))

    def _check(self, name: str, image: Array) -> None:
        if image.ndim != 2 or image.dtype.kind not in "iuf":
            raise BadInputError(f"frame {name} is not a grey image. Convert it to one channel.")
        limits.check_image_size((image.shape[1], image.shape[0]), f"frame {name}")
        kind = f"{image.shape[1]}x{image.shape[0]} with {8 * image.itemsize} bits"
        self._first = self._first or (name, kind)
        if kind != self._first[1]:
            raise BadInputError(
                f"frame {name} is {kind}, but {self._first[0]} is {self._first[1]}. Take and save all frames with "
                "the same settings."
            )

    @property
    def _lean(self) -> bool:
        return any(run.borrows for run in self._fringe_runs())

    def _check_lean(self, status: Array) -> None:
        """With no frame to spare, the orders are all that checks the frames. Where many fail, some pass by chance."""
        runs, remedy = self._fringe_runs(), "Take the pose again, or show the default patterns."
        if faults := [f"frame {name} {fault}" for run in runs for name, fault in run.faults.items()]:
            cause = " ".join(self._shared.causes()) or remedy
            raise BadInputError(f"{faults[0]}, and so short a sequence has none to spare. {cause}")
        if not (share := disorder(status)):
            return
        causes = self._shared.causes()
        if (saturation := max(run.saturation for run in runs)) > CLIPPED:
            causes.append(f"{saturation:.0%} of the lit pixels saturate. Shorten the exposure.")
        unknown = (
            "The frames do not tell why: a wrong frame, motion, fringes as faint as on white paint, and large steep "
            f"flaws all do that. {remedy}"
        )
        raise BadInputError(
            f"{share:.0%} of the pixels get no sure fringe order, which is too many to trust the rest of so short a "
            f"sequence. {' '.join(causes) or unknown}"
        )

    def _fringe_runs(self) -> list[FringeRun]:
        return [run for axis in self._axes.values() for run in axis.runs if isinstance(run, FringeRun)]

    def _banding(self) -> float:
        return float(np.median([run.banding for run in self._fringe_runs() if len(run.names) > 3] or 0))

    def _faults(self) -> list[str]:
        sources = [self._shared.faults, *(run.faults for axis in self._axes.values() for run in axis.runs)]
        explained = FOREIGN if self._shared.causes() else None
        return sorted(f"{name} {fault}" for faults in sources for name, fault in faults.items() if fault != explained)

    def _warnings(self, status: Array) -> list[str]:
        runs, causes = self._fringe_runs(), self._shared.causes()
        warnings = [loss] if (loss := loss_warning(status, " ".join(causes))) else []
        warnings += [f"Frame {fault}, and was left out." for fault in self._faults()]
        # Faint fringes, as on white paint, have a large misfit from the sensor's noise alone, which all periods share.
        quiet = _NOISIER * min((run.noise for run in runs), default=0)
        poor = [run.span for run in runs if run.misfit > (POOR_FIT if run.noise > quiet else _HOPELESS_FIT)]
        if poor and not causes:
            warnings.append(
                f"The {', '.join(poor)} fit their fringes poorly. They are very dark or blurred, show other patterns, "
                "or something moved. Check them, and expose for longer if they are dark."
            )
        if (banding := self._banding()) > _STRONG_BANDING:
            warnings.append(
                f"The light varies by {banding:.0%} in bands of rows, which can be corrected only in part. Set the "
                "display to full brightness, and the exposure to a multiple of the flicker's period."
            )
        saturation = np.median([run.saturation for run in runs] or 0)
        if saturation > (CLIPPED if self._lean else _MUCH_SATURATION):
            warnings.append(f"{saturation:.0%} of the lit pixels saturate, which adds ripple. Shorten the exposure.")
        if (drift := max(axis.drift for axis in self._axes.values())) and not self._shared.afterglow.share:
            warnings.append(
                f"The fringes drifted by {drift:.1f} display pixels. The part, the camera or the display "
                f"{MOVED_WITHIN_POSE}: let the rig settle, and take the pose again."
            )
        return warnings + [warning for axis in self._axes.values() for warning in axis.warnings]

    def _nothing_seen(self) -> BadInputError:
        runs = self._fringe_runs()
        if causes := self._shared.causes():
            return BadInputError(f"no pixel could be decoded. {' '.join(causes)}")
        poor = [run.span for run in runs if run.misfit > POOR_FIT]
        if len(runs) > len(poor) and set(poor) == {axis.runs[-1].span for axis in self._axes.values()}:
            return BadInputError(
                f"the finest fringes ({', '.join(poor)}) are washed out, and the rest do not suffice. The part is matt "
                "or very strongly curved, or the display is far out of focus. Close the aperture, or move it closer."
            )
        if 0 < len(poor) <= len(runs) // 2:
            return BadInputError(
                f"the {', '.join(poor)} do not show their fringes, and the rest do not suffice. Look for black, "
                "repeated or foreign frames among them, and take the pose again."
            )
        return BadInputError(
            "no pixel sees the patterns. Check that the camera sees the display in the part, that the exposure is "
            "long enough and fixed, and that each photograph shows the pattern of its name."
        )


def decode_pose(
    sequence: PatternSequence, images: Iterable[Array | None], known: KnownPoint | None = None
) -> DecodedPose:
    """Decode the photographs of one pose, given in the sequence's order."""
    decoder = PoseDecoder(sequence, known)
    for image in images:
        decoder.add(image)
    return decoder.finish()
