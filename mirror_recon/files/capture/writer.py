"""Write a capture folder so that a pose is either whole or absent."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.card import draw_card
from mirror_recon.coding.patterns import render
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import cannot_write
from mirror_recon.files.capture.folder import pose_folders
from mirror_recon.files.capture.images import write_image
from mirror_recon.files.capture.sequence import SEQUENCE_FILE, read_sequence, write_sequence
from mirror_recon.progress import Progress, silent

TEST_CARD = "check/test_card.png"
_QUEUE = 8


class PoseWriter:
    """A pose in the making. Files put into the folder `draft` appear with it at `path`."""

    def __init__(self, draft: Path, path: Path, names: tuple[str, ...], pool: ThreadPoolExecutor) -> None:
        self.draft, self.path = draft, path
        self._names = deque(names)
        self._pool = pool
        self._pending: deque[Future[None]] = deque()

    def add(self, image: Array | None) -> None:
        """Save the next (height, width) uint8 or uint16 photograph in the background, or skip a missing one.

        Leave the array unchanged afterwards.
        """
        if not self._names:
            raise BadInputError(f"{self.path}: was given more frames than the sequence has. Take the pose again.")
        path = self.draft / self._names.popleft()
        if image is not None:
            self._pending.append(self._pool.submit(write_image, path, image))
        while self._pending and (len(self._pending) > _QUEUE or self._pending[0].done()):
            self._pending.popleft().result()

    def _publish(self) -> None:
        for writing in self._pending:
            writing.result()
        if self._names:
            raise BadInputError(f"{self.path}: ended before frame {self._names[0]}. Take the pose again.")
        try:
            _flush_folder(self.draft)
            self.draft.rename(self.path)
            _flush_folder(self.path.parent)
        except OSError as problem:
            raise cannot_write(self.path, problem) from problem


class CaptureWriter:
    """Starts a capture folder, or resumes one of the same sequence after its finished poses."""

    def __init__(self, folder: Path, sequence: PatternSequence) -> None:
        self.folder, self.sequence = folder, sequence
        if not _holds(folder, sequence):
            write_sequence(folder / SEQUENCE_FILE, sequence)
        for draft in folder.glob(".pose-*.partial"):
            shutil.rmtree(draft, ignore_errors=True)

    @property
    def poses(self) -> tuple[Path, ...]:
        """The folders of the finished poses, in order."""
        return pose_folders(self.folder, self.sequence)

    @contextmanager
    def pose(self) -> Iterator[PoseWriter]:
        """The next pose. It appears once the block has added every frame and ended without an error."""
        finished = self.poses
        limits.check_count(len(finished) + 1, limits.MAX_POSES, "poses", str(self.folder))
        numbers = [int(number) for path in finished for number in re.findall(r"^pose_(\d+)$", path.name)]
        path = self.folder / f"pose_{max(numbers, default=-1) + 1}"
        draft = self.folder / f".pose-{uuid.uuid4().hex[:12]}.partial"
        try:
            draft.mkdir()
        except OSError as problem:
            raise cannot_write(path, problem) from problem
        pool = ThreadPoolExecutor(2)
        try:
            writer = PoseWriter(draft, path, self.sequence.names, pool)
            yield writer
            writer._publish()
        finally:
            pool.shutdown(cancel_futures=True)
            shutil.rmtree(draft, ignore_errors=True)


def write_patterns(folder: Path, sequence: PatternSequence, progress: Progress = silent) -> None:
    """Write capture.yaml, the images to show, and the test card in a folder where no slide show finds it."""
    if not _holds(folder, sequence) and any((folder / name).exists() for name in sequence.names):
        raise BadInputError(f"{folder}: holds images that the patterns would replace. Choose another folder.")
    write_sequence(folder / SEQUENCE_FILE, sequence)
    write_image(folder / TEST_CARD, draw_card(sequence.display))
    for count, (name, pattern) in enumerate(zip(sequence.names, sequence.patterns, strict=True), 1):
        write_image(folder / name, render(pattern, sequence.display))
        progress("Writing patterns", count / len(sequence))


def _holds(folder: Path, sequence: PatternSequence) -> bool:
    """Whether the folder already describes the sequence. One that describes another is refused."""
    if not (folder / SEQUENCE_FILE).exists():
        return False
    if read_sequence(folder / SEQUENCE_FILE) != sequence:
        raise BadInputError(
            f"{folder}: its {SEQUENCE_FILE} is for another display or other patterns. Choose another folder, or use "
            "the same settings as before."
        )
    return True


def _flush_folder(folder: Path) -> None:
    """Make the folder's list of names survive a power cut, where the system offers that."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
