"""Account for every observation on its way from the correspondences to the surface."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pixel_status import PixelRecord, Status, overall_status

_NOTABLE_LOSS = 0.02
"""Of the decoded pixels. The rim and stray outliers of a sound part cost well under this."""
_VIEWS_NEEDED = {"surface": 1, "rays": 2, "paper": 3}
_ADVICE = {
    Status.POSES_DISAGREE: "The data do not tell why: a steep flaw, light that is reflected twice, wrong "
    "correspondences and a part that changed between poses all do that.",
    Status.TOO_FEW_POSES: "Add poses, or move the display so that its reflections overlap more.",
    Status.UNSUPPORTED: "The part is rough or broken up there, or the correspondences are wrong.",
    Status.NO_ANCHOR: "Give an anchor on each separate piece.",
}


class Ledger:
    """The (K, N) `status` of the observations of `seen`. Each stage that drops one enters its reason here."""

    def __init__(self, seen: Correspondences) -> None:
        self._seen, self._given = seen, seen.visible
        self.status = np.empty(self._given.shape, np.uint8)
        self.start(self._given)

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
        for image, mine, decoded in zip(status.reshape(len(status), -1), self.status, self._given, strict=True):
            image[place[decoded]] = mine[decoded]
        return replace(given, status=status) if given else PixelRecord(status)

    def losses(self, method: str) -> list[str]:
        """A warning if a notable share of the decoded pixels is lost.

        That the method passes over pixels with too few views for it is no news, unless they are the most.
        """
        views, fate = self._given.sum(0, dtype=np.int16), overall_status(self.status)
        lost, decoded = (fate != Status.MEASURED) & (views > 0), np.count_nonzero(views)
        share = np.count_nonzero(lost) / decoded
        counted = lost if share > 0.5 else lost & (views >= _VIEWS_NEEDED[method])
        if np.count_nonzero(counted) < _NOTABLE_LOSS * decoded:
            return []
        fate[fate == Status.NEAR_SECOND_REFLECTION] = Status.POSES_DISAGREE
        main = Status(int(np.bincount(fate[counted]).argmax()))
        pixels = self._seen.pixels[lost & (fate == main)]
        text = (
            f"{share:.0%} of the decoded pixels were left out. The main reason, for {len(pixels) / decoded:.0%}, is: "
            f"{main.meaning}. {_ADVICE.get(main, '')}"
        )
        return [text.strip()]
