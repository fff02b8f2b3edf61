"""Notice a second reflection close beside the first, as from the back of a transparent part.

Two reflections weaken fringes the more the finer those are, and so does defocus. But defocus does it in all directions,
and the second reflection only along its offset.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.images import grid_step
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.doubts import DOUBLED

_OBLIQUE = 1.5  # times the other axis's variance: a display that is tilted by 35 degrees draws defocus out so much
_PANEL = 0.1  # display pixels squared: the shape of a display's own pixels, and the ripple of their 8 bits
_FOOTPRINT_LEEWAY = 1.2  # the blur is a mean over other pixels than the footprint
_TAME = 0.97  # of the pixels. The rest may lie on a step
_SIGMAS = 4.0
_FEWEST_PIXELS = 200


def doubling_warnings(variances: Sequence[tuple[float, float]], image: Array, display: Display) -> list[str]:
    """A doubt, if the blur along one axis exceeds what defocus and the camera's pixels explain.

    Args:
        variances: For x and y, the blur's variance in display pixels squared, and the sigma of that.
        image: (height, width, 2 or more) the display points in metres, NaN for none.
        display: Its size.
    """
    (blur, sigma), step = np.transpose(variances), 2 * grid_step(image.shape)
    here, right, below = image[:-1:step, :-1:step, :2], image[:-1:step, 1::step, :2], image[1::step, :-1:step, :2]
    widths = (np.square(right - here) + np.square(below - here)).reshape(-1, 2) / display.pitch**2
    widths = widths[np.isfinite(widths[:, 0])]
    if len(widths) < _FEWEST_PIXELS or not np.isfinite(sigma).all():
        return []
    along = int(blur.argmax())
    # All of the other axis's blur may be defocus, or all of it the camera's pixels as the part draws them out.
    drawn_out = np.mean(np.minimum(widths, np.quantile(widths, _TAME, axis=0)), 0) + 1e-12
    ratio = max(_OBLIQUE, _FOOTPRINT_LEEWAY * drawn_out[along] / drawn_out[1 - along])
    other = max(blur[1 - along], 0)
    if blur[along] < ratio * other + _PANEL + _SIGMAS * np.hypot(sigma[along], ratio * sigma[1 - along]):
        return []
    return [
        f"The fringes' contrast falls with their frequency along {'xy'[along]} far more than along the other axis, "
        f"{DOUBLED} close beside the first. The back of a transparent part gives one, and the result then lies "
        "between its two faces. Blacken or coat the back. A brushed finish and vibration look the same."
    ]
