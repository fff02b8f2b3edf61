"""Account for every observation on its way from the correspondences to the surface."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.pixel_status import PixelRecord, Status, overall_status

_NOTABLE_LOSS = 0.02
"""Of the decoded pixels. The rim and stray outliers of a sound part cost well under this."""
_VIEWS_NEEDED = {"surface": 1, "rays": 2, "paper": 3}
_ADVICE = {
    Status.POSES_DISAGREE: "The data do not tell why: a steep flaw, light that is reflected twice, wrong "
    "correspondences and a part that changed between poses all do that.",
    Status.TOO_FEW_POSES: "Add poses, or move the display so that its reflections overlap more.",
    Status.UNSUPPORTED: "The part is rough or broken up there, or the correspondences are wrong.",
}
_MOST_PLACES = 30
"""That a warning lists for more anchors."""


class Ledger:
    """The (K, N) `status` of the observations of `seen`. Each stage that drops one enters its reason here."""

    def __init__(self, seen: Correspondences) -> None:
        self._seen, self.visible = seen, seen.visible
        self.status = np.empty(self.visible.shape, np.uint8)
        self.start(self.visible)

    def start(self, used: Array) -> None:
        """Begin anew with the (K, N) observations that are `used`."""
        self.status[:] = ~used * np.uint8(Status.NOT_GIVEN)

    def drop(self, index: Array, reason: Status) -> None:
        """Give up what is left of the pixels with these indices."""
        before = self.status[:, index]
        self.status[:, index] = np.where(before == Status.MEASURED, np.uint8(reason), before)

    def keep_only(self, used: Array, reason: Status) -> None:
        """Give up the observations that are no longer among the (K, N) `used` ones."""
        self.status[(self.status == Status.MEASURED) & ~used] = reason

    def record(self) -> PixelRecord:
        """The decoder's record of a dense capture, with these reasons added."""
        seen, (width, height) = self._seen, self._seen.image_size
        shape = (seen.pose_count, height, width)
        given = seen.record if seen.record and seen.record.status.shape == shape else None
        status = np.maximum(given.status if given else np.zeros(shape, np.uint8), np.uint8(Status.NOT_GIVEN))
        place = seen.pixels[:, 1].astype(np.intp) * width + seen.pixels[:, 0].astype(np.intp)
        for image, mine, decoded in zip(status.reshape(len(status), -1), self.status, self.visible, strict=True):
            image[place[decoded]] = mine[decoded]
        return replace(given, status=status) if given else PixelRecord(status)

    def losses(self, method: str) -> list[str]:
        """A warning if a notable share of the decoded pixels is lost.

        That the method passes over pixels with too few views for it is no news, unless they are the most.
        """
        views, fate = self.visible.sum(0, dtype=np.int16), overall_status(self.status)
        lost, decoded = (fate != Status.MEASURED) & (views > 0), np.count_nonzero(views)
        share = np.count_nonzero(lost) / decoded
        counted = lost if share > 0.5 else lost & (views >= _VIEWS_NEEDED[method])
        unanchored = fate == Status.NO_ANCHOR
        if np.count_nonzero(counted) < _NOTABLE_LOSS * decoded and not unanchored.any():
            return []
        fate[fate == Status.NEAR_SECOND_REFLECTION] = Status.POSES_DISAGREE
        main = Status(int(np.bincount(fate[counted]).argmax()))
        warning = (
            f"{_percent(share)} of the decoded pixels were left out. The main reason, for "
            f"{_percent(np.count_nonzero(fate == main) / decoded)}: {main.meaning}."
        )
        advice = [_ADVICE.get(main), _more_anchors(self._seen.pixels[unanchored]) if unanchored.any() else None]
        return [" ".join(filter(None, [warning, *advice]))]


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "<1%"


def _more_anchors(pixels: Array) -> str:
    """Where to anchor the areas that (N, 2) whole pixels form: at the innermost pixel of each, the largest first."""
    grid = Grid.of(pixels)
    held = np.pad(grid.image(np.ones(len(pixels), np.uint8)), 1)
    area = grid.values(cv2.connectedComponents(held, connectivity=4)[1][1:-1, 1:-1])
    inwards = np.argsort(-grid.values(cv2.distanceTransform(held, cv2.DIST_L2, 3)[1:-1, 1:-1]))
    _, first, sizes = np.unique(area[inwards], return_index=True, return_counts=True)
    places = [f"({u:.0f}, {v:.0f})" for u, v in pixels[inwards[first[np.argsort(-sizes)]]].tolist()]
    more = f", and in {len(places) - _MOST_PLACES} smaller areas" if len(places) > _MOST_PLACES else ""
    return f"Each separate piece needs its own anchor. Add one at {', '.join(places[:_MOST_PLACES])}{more}."
