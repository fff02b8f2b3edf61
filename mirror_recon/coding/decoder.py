"""From the photographs of one pose to display points."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.sequence import AXES, Fringe, PatternSequence


class PoseDecoder:
    """Takes the photographs of one pose one at a time, in the sequence's order."""

    def __init__(self, sequence: PatternSequence) -> None:
        self._sequence = sequence
        self._count = 0
        self._sums: dict[tuple[str, float], Array] = {}

    def add(self, image: Array | None) -> None:
        """Take the next (height, width) photograph."""
        pattern = self._sequence.patterns[self._count]
        self._count += 1
        if isinstance(pattern, Fringe) and image is not None:
            key = (pattern.axis, pattern.period_px)
            self._sums[key] = self._sums.get(key, 0) + image * np.exp(1j * pattern.phase_rad)

    def finish(self) -> DecodedPose:
        """The display point of each pixel."""
        display = self._sequence.display
        found, strength = [], []
        for axis, extent in zip(AXES, display.size_px, strict=True):
            position = np.array(extent / 2)
            for period in sorted((period for along, period in self._sums if along == axis), reverse=True):
                wrapped = np.angle(self._sums[axis, period]) / (2 * np.pi)
                position = (wrapped + np.rint(position / period - wrapped)) * period
            found.append(position)
            strength.append(np.abs(self._sums[axis, period]))
        amplitude = np.minimum(*strength)
        sigma = np.full_like(amplitude, 0.05 * display.pitch[0])
        image = np.stack([found[0] * display.pitch[0], found[1] * display.pitch[1], sigma], -1)
        image[amplitude < 0.3 * amplitude.max()] = np.nan
        return DecodedPose(image.astype(np.float32))


def decode_pose(sequence: PatternSequence, images: Iterable[Array | None]) -> DecodedPose:
    """Decode the photographs of one pose, given in the sequence's order."""
    decoder = PoseDecoder(sequence)
    for image in images:
        decoder.add(image)
    return decoder.finish()
