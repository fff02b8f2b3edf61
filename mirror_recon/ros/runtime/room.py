"""Make sure that the disk can hold a scan, and keep the output folder's limit."""

from __future__ import annotations

from collections.abc import Sequence

from mirror_recon.arrays import Array
from mirror_recon.files.storage import KEEP, Storage, check_room, scan_bytes
from mirror_recon.ros.faults import Fault, blamed
from mirror_recon.ros.runtime.peers import Peer
from mirror_recon.ros.runtime.worker import Worker


class Room:
    """`users` are the nodes whose parameters can name a file of an old part."""

    def __init__(self, node: Worker, users: Sequence[Peer]) -> None:
        self._node, self._users = node, users
        self._storage = Storage(node.workspace)
        self._frame = 0, 0

    def make(self, frames: int, poses: int, image: Array | None = None) -> None:
        """For so many more poses of frames like the (H, W) `image`, or like the last one, if there has been one."""
        node = self._node
        self._frame = self._frame if image is None else (image.size, image.nbytes)
        needed, limit = scan_bytes(*self._frame, frames, poses), node.settings["output_limit_gb"]
        if limit and (excess := self._storage.excess(round(1e9 * limit), needed)):
            for user in self._users:  # each marks its parts as it starts
                user.await_start()
            if self._storage.free(excess, node.settings.path("recipes")):
                warning = (
                    f"{node.workspace.folder} may exceed `output_limit_gb`. It holds only the latest parts and those "
                    f"with a file `{KEEP}`. Raise the limit."
                )
                node.warn([] if warning in node.warnings else [warning])
        with blamed(Fault.STORAGE_FAILED):
            node.workspace.folder.mkdir(parents=True, exist_ok=True)
            check_room(node.workspace.folder, needed, round(1e9 * node.settings["reserve_gb"]))
