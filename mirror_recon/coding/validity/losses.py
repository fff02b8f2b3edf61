"""One warning for the lit pixels of a pose that got no point."""

from __future__ import annotations

import cv2
import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array
from mirror_recon.coding.images import grid_step
from mirror_recon.geometry.pixel_status import Status

_NOTABLE = 0.05  # of the lit pixels. Steps and flaws cost a percent or two
_FEW_PIXELS = 20  # added to the lit ones, so that a handful cannot make a large share
_GAPS = np.ones((5, 5), np.uint8)  # of the grid: points this close enclose what lies between them
_RIM = np.ones((3, 3), np.uint8)
_ADVICE = {
    Status.NO_CONTRAST: "The part is matt or strongly curved there, or the fringes drown in noise. Expose for longer, "
    "with 12 bits if the part is painted, and close the aperture.",
    Status.PERIODS_DISAGREE: "The frames do not tell why: a steep flaw, light that is reflected twice, and something "
    "that moved all do that.",
    Status.PARTLY_LIT: "The part is covered by fine marks or holes, or the display by dirt.",
    Status.OUT_OF_LINE: "Noise does that where the fringes are faint, and so does a rough surface.",
    Status.NO_ORDER: "One known point serves one unbroken piece. Show the patterns of `mirror-recon patterns`.",
}


def disorder(status: Array) -> float:
    """Of the pixels of a (height, width) `Status` that had clear fringes, the share without a sure order, or else 0.

    Rims and steps give less than what is returned.
    """
    step = grid_step(status.shape)
    status = status[::step, ::step]
    on_rim = cv2.dilate((status == Status.DARK).view(np.uint8), _RIM).view(bool)
    lost = np.count_nonzero(np.isin(status, (Status.PERIODS_DISAGREE, Status.OUT_OF_LINE)) & ~on_rim)
    share = lost / (lost + np.count_nonzero(status == Status.MEASURED) + _FEW_PIXELS)
    return share if share >= _NOTABLE else 0.0


def loss_warning(status: Array, cause: str = "") -> str:
    """From a pose's (height, width) `Status`. A known `cause` is the reason. Without one, few lost pixels give "".

    Paint and matt things around the reflection are lit too, and every rim cuts pixels. So a pixel without clear fringes
    counts only if measured ones lie around it.
    """
    step = grid_step(status.shape)
    status = status[::step, ::step]
    measured = (status == Status.MEASURED).view(np.uint8)
    enclosed = ndimage.binary_fill_holes(cv2.morphologyEx(measured, cv2.MORPH_CLOSE, _GAPS))
    on_rim = cv2.dilate((status == Status.DARK).view(np.uint8), _RIM).view(bool)
    had_fringes = np.isin(status, (Status.PERIODS_DISAGREE, Status.OUT_OF_LINE, Status.NO_ORDER))
    reasons = status[(enclosed | had_fringes) & ~on_rim & np.isin(status, list(_ADVICE))]
    share = len(reasons) / (len(reasons) + np.count_nonzero(measured) + _FEW_PIXELS)
    lost = f"{share:.0%} of the lit pixels were left out."
    if cause:
        return f"{cause} {lost}"
    if share < _NOTABLE:
        return ""
    main = Status(int(np.bincount(reasons).argmax()))
    return f"{lost} The main reason: {main.meaning}. {_ADVICE[main]}"
