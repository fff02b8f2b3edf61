"""The output folder of the nodes. It holds all their lasting state, so any of them can be killed and started again.

output/
  calibration.yaml, hand_eye.yaml   the last ones that were solved
  latest                            a link to the last part with a result
  .running.json                     the command that is running
  part_0001/
    capture/                        a capture folder, with pose.yaml and decoded.npz in each pose
    rig.yaml                        the calibration that this part is measured with
    job.json                        its serial and its recipe
    cloud.ply, report.html, ...     the result
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import atomic_file, cannot_write
from mirror_recon.files.capture.folder import pose_folders
from mirror_recon.files.capture.sequence import SEQUENCE_FILE, read_sequence
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.files.formats.calibration import pose_content, pose_from
from mirror_recon.files.text import FORMAT
from mirror_recon.files.yaml_file import read_yaml, write_yaml
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.geometry.pose import Pose

CAMERA_FRAME = "camera_optical_frame"
"""The camera's frame where its images name none."""

NOTES_FILE, DECODED_FILE = "pose.yaml", "decoded.npz"


@dataclass(frozen=True, eq=False)
class Flange:
    """Where a robot held the display, and the two TF frames."""

    base_frame: str
    flange_frame: str
    base_from_flange: Pose


@dataclass(frozen=True, eq=False)
class PoseNotes:
    """What is known of a pose beside its photographs.

    Attributes:
        stamp: When its capture began, in nanoseconds. The pose's messages carry it.
        camera_frame: The camera's optical frame.
        size_source: "given" or "monitor": where the display's size in metres came from.
        stop: The step of a scan that it is, in words. Empty for a single capture.
        flange: The robot's pose, if it was read.
    """

    stamp: int
    camera_frame: str = CAMERA_FRAME
    size_source: str = "given"
    stop: str = ""
    flange: Flange | None = None


def write_notes(pose: Path, notes: PoseNotes) -> None:
    """Put the notes into a pose's folder."""
    content = {"format": FORMAT, **vars(notes)}
    if flange := notes.flange:
        frames = {"base_frame": flange.base_frame, "flange_frame": flange.flange_frame}
        content["flange"] = frames | pose_content(flange.base_from_flange)
    write_yaml(pose / NOTES_FILE, content)


def read_notes(pose: Path) -> PoseNotes:
    """The notes in a pose's folder. A pose that the nodes did not take has plain ones."""
    if not (pose / NOTES_FILE).is_file() or (pose / NOTES_FILE).is_symlink():
        return PoseNotes(
            max((path.lstat().st_mtime_ns for path in pose.iterdir() if path.name != DECODED_FILE), default=0)
        )
    fields, flange = read_yaml(pose / NOTES_FILE), None
    if "flange" in fields:
        section = fields.section("flange")
        flange = Flange(section.text("base_frame"), section.text("flange_frame"), pose_from(section))
    stamp = fields.content.get("stamp")
    if not isinstance(stamp, int) or not 0 <= stamp < 2**63:  # a float would round it
        raise fields.error("stamp", "is not a time in whole nanoseconds. Restore it, or delete this file.")
    return PoseNotes(stamp, fields.text("camera_frame"), fields.text("size_source"), fields.text("stop"), flange)


def write_decoded(pose: Path, decoded: DecodedPose) -> None:
    """Keep in a pose's folder all that the decoder found beside `image`, which is all that its message holds."""
    arrays = {name: value for name, value in vars(decoded).items() if name != "image" and value is not None}
    with atomic_file(pose / DECODED_FILE) as file:
        np.savez(file, **arrays)


def read_decoded(pose: Path, image: Array) -> DecodedPose:
    """The whole decoded pose, from the (H, W, 3) image of its message and what `write_decoded` kept."""
    try:
        with np.load(pose / DECODED_FILE) as archive:
            arrays: dict[str, Any] = dict(archive)
        arrays["warnings"] = tuple(arrays["warnings"].tolist())
        return DecodedPose(image, **arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as problem:
        raise BadInputError(
            f"{pose / DECODED_FILE}: cannot be read ({problem}). Start the decoder node again, which writes it anew."
        ) from problem


def read_measured(pose: Path) -> Array | None:
    """(H, W) which pixels saw the display at a pose. None until it is decoded."""
    status = read_decoded(pose, np.empty((0, 0, 3))).status if (pose / DECODED_FILE).is_file() else None
    return None if status is None else status == Status.MEASURED


@lru_cache(maxsize=1)
def _read_once(path: Path, _content: bytes) -> PatternSequence:
    """A solve asks for the sequence a dozen times, and parsing it would add a tenth to the wait for the cloud."""
    return read_sequence(path)


@dataclass(frozen=True)
class PartFolder:
    """The capture of one part, and its result."""

    folder: Path

    @property
    def capture(self) -> Path:
        """The capture folder."""
        return self.folder / "capture"

    @property
    def rig(self) -> Path:
        """The calibration file that the calibrator leaves for the reconstructor."""
        return self.folder / "rig.yaml"

    @property
    def hand_eye(self) -> Path:
        """The file of the robot's mounts, if they are known."""
        return self.folder / "hand_eye.yaml"

    @property
    def solved(self) -> bool:
        """Whether a whole result is there."""
        return (self.folder / "report.json").is_file()

    @property
    def begun(self) -> bool:
        """Whether it holds a pose or a result. Until then, the next part takes the same folder."""
        return self.solved or any(self.capture.glob("pose_*"))

    def sequence(self) -> PatternSequence:
        """The display and its patterns."""
        path = self.capture / SEQUENCE_FILE
        return _read_once(path, path.read_bytes()) if path.is_file() else read_sequence(path)

    def poses(self) -> tuple[Path, ...]:
        """The folders of the finished poses."""
        return pose_folders(self.capture, self.sequence()) if (self.capture / SEQUENCE_FILE).exists() else ()

    def notes(self) -> list[PoseNotes]:
        """The notes of the finished poses."""
        return [read_notes(pose) for pose in self.poses()]

    def writer(self, sequence: PatternSequence) -> CaptureWriter:
        """What adds poses of this sequence."""
        if not self.poses():
            with _writing(self.capture):
                (self.capture / SEQUENCE_FILE).unlink(missing_ok=True)
        elif self.sequence() != sequence:
            raise BadInputError(
                f"{self.capture}: was begun with another display or other patterns. Call `reset` to begin a new part."
            )
        return CaptureWriter(self.capture, sequence)

    def reject(self, pose: Path) -> Path:
        """Move a pose out of the capture, so that it is taken again, and return where it now lies."""
        place = self.folder / "rejected" / f"{pose.name}_{read_notes(pose).stamp}"
        with _writing(place):
            place.parent.mkdir(exist_ok=True)
            return pose.rename(place)


@dataclass(frozen=True)
class Workspace:
    """The folder of all parts."""

    folder: Path

    @property
    def calibration(self) -> Path:
        """The file of the last calibration that was solved."""
        return self.folder / "calibration.yaml"

    @property
    def hand_eye(self) -> Path:
        """The file of the hand-eye solution that belongs to it."""
        return self.folder / "hand_eye.yaml"

    def part(self) -> PartFolder:
        """The part in hand: the one with the highest number."""
        return self._numbered(self._last_number())

    def parts(self) -> list[PartFolder]:
        """All that are there, oldest first."""
        return [self._numbered(number) for number in sorted(set(self._numbers()))]

    def new_part(self) -> PartFolder:
        """Begin the next part, unless the one in hand is still empty."""
        number = self._last_number()
        part = self._numbered(number + self._numbered(number).begun)
        with _writing(part.folder):
            part.folder.mkdir(parents=True, exist_ok=True)
        return part

    def forget_hand_eye(self) -> None:
        """Remove the hand-eye solution of an earlier calibration."""
        with _writing(self.hand_eye):
            self.hand_eye.unlink(missing_ok=True)

    def mark_latest(self, part: PartFolder) -> None:
        """Point the link `latest` at the part, on a file system that has links."""
        link = self.folder / "latest"
        with suppress(OSError):
            if link.is_symlink():
                link.unlink()
            link.symlink_to(part.folder.name)

    def _last_number(self) -> int:
        return max(self._numbers(), default=1)

    def _numbers(self) -> list[int]:
        names = (re.fullmatch(r"part_([0-9]{4,})", path.name) for path in self.folder.glob("part_*"))
        return [int(name[1]) for name in names if name]

    def _numbered(self, number: int) -> PartFolder:
        return PartFolder(self.folder / f"part_{number:04d}")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise cannot_write(path, problem) from problem
