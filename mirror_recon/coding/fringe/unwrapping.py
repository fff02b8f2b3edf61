"""From the wrapped phases of several periods to one display coordinate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.images import occupied_columns, row_blocks
from mirror_recon.coding.photometry import Photometry
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.geometry.pixel_status import Status

CLEAR = 0.04  # turns: a phase with a larger sigma is hardly above the noise
SAFE = 0.19  # turns of the next period: a prediction with a larger sigma does not fix the fringe order
WASHED_OUT = 0.25  # of the amplitude of the period above, which then gives about as good a position
WIDEST_GAP = 0.4  # turns: nearer to a half, the fringe order is a toss-up
BIAS_GAP, GAP_SIGMAS = 0.2, 3.0  # the turns that gamma and blur may put between two periods, and noise on top


@dataclass(frozen=True, eq=False)
class Coordinate:
    """One display coordinate of each camera pixel. The arrays are (height, width).

    Attributes:
        position: In display pixels.
        sigma: Its standard deviation, infinite where the pixel is not decoded.
        disagreed: Whether it is not decoded because the periods, though clear, give different positions, or no order.
        reason: The status of those pixels.
        cyclic: Whether the patterns' end is their start, so that noise can take a point from one edge to the other.
    """

    position: Array
    sigma: Array
    disagreed: Array
    reason: Status = Status.PERIODS_DISAGREE
    cyclic: bool = False


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """Arrays of one shape.

    Attributes:
        position: In display pixels.
        sigma: Its standard deviation.
        clear: Whether the fringes are strong enough to be decoded.
        agreed: Whether all periods give the same position.
        gap: The position by the last period but one, less `position`, as a share of the last period.
        blurred: Whether the finest period is wiped out, so that `position` is that of longer ones.
    """

    position: Array
    sigma: Array
    clear: Array
    agreed: Array
    gap: Array
    blurred: Array


def coordinate(
    phases: Sequence[WrappedPhase | Demodulator],
    unwrap: Callable[[Sequence[WrappedPhase]], Unwrapped],
    light: Photometry,
    has_black: bool,
) -> Coordinate:
    """Unwrap whole images block by block, and add their amplitudes to `light`."""
    shape = phases[0].shape
    position, sigma, disagreed = np.zeros(shape, np.float32), np.empty(shape, np.float32), np.zeros(shape, bool)
    needed = max(len(phases) - 2, 0)  # where this one is dark, there is nothing to unwrap
    # Without a black frame and a mean, the longest period has to give the brightness of every pixel.
    everywhere = {needed, len(phases) - 1} | (set() if has_black else {0})

    def fill(rows: slice) -> None:
        sigma[rows] = np.inf
        whole = {index: phases[index].within(rows) for index in everywhere}
        finest = whole[len(phases) - 1]
        light.finest[rows] *= finest.amplitude
        if finest.mean is not None:
            light.mean[rows] += finest.mean
        if 0 in whole:
            light.strength[rows] += whole[0].amplitude
        if not (columns := occupied_columns(whole[needed].sigma < CLEAR)):
            return
        block = [
            whole[index].within(slice(None), columns) if index in whole else each.within(rows, columns)
            for index, each in enumerate(phases)
        ]
        if 0 not in whole:
            light.strength[rows, columns] += block[0].amplitude
        found = unwrap(block)
        position[rows, columns], disagreed[rows, columns] = found.position, found.clear & ~found.agreed
        np.copyto(sigma[rows, columns], found.sigma, where=found.clear & found.agreed)

    in_parallel(fill, row_blocks(shape))
    light.strength_noise = float(np.hypot(light.strength_noise, phases[0].within(slice(1)).amplitude_noise))
    light.means += phases[-1].within(slice(1)).mean is not None
    return Coordinate(position, sigma, disagreed)
