"""Read a capture folder: capture.yaml, and a sub-folder of photographs for each display pose."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.images import IMAGE_SUFFIXES, read_image
from mirror_recon.files.capture.sequence import SEQUENCE_FILE, read_sequence
from mirror_recon.files.text import cannot_read

_READ_AHEAD = 4


@dataclass(frozen=True)
class Capture:
    """A capture folder, with the folders of its poses in natural order."""

    folder: Path
    sequence: PatternSequence
    poses: tuple[Path, ...]

    def photographs(self, pose: Path) -> Iterator[Array | None]:
        """The pose's (height, width) photographs in the sequence's order, None for a file that is missing."""
        paths = [self._find(pose, name) for name in self.sequence.names]
        with ThreadPoolExecutor(2) as pool:
            ahead: deque[Future[Array | None]] = deque()
            for path in paths:
                ahead.append(pool.submit(_read_if_there, path))
                if len(ahead) > _READ_AHEAD:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()

    def _find(self, pose: Path, name: str) -> Path | None:
        """The frame's file: under its own name, or else in another case or image format."""
        path = pose / name
        _check_within(self.folder, path)
        if _exists(path):
            return path
        stem = _plain(path.stem if path.suffix.lower() in IMAGE_SUFFIXES else path.name)
        found = [other for other in _images_in(path.parent) if _plain(other.stem) == stem]
        found = [other for other in found if _plain(other.name) == _plain(path.name)] or found
        if len(found) > 1:
            raise BadInputError(f"{pose}: both {found[0].name} and {found[1].name} could be {name}. Keep only one.")
        for other in found:
            _check_within(self.folder, other)
        return found[0] if found else None


def read_capture(folder: Path) -> Capture:
    """Read capture.yaml and find the poses. No photograph is read yet."""
    if not folder.is_dir():
        raise BadInputError(f"{folder}: is not a folder. Give a capture folder, which holds {SEQUENCE_FILE}.")
    found = [path for path in _entries(folder) if path.name.lower() == SEQUENCE_FILE]
    if not found:
        raise BadInputError(
            f"{folder}: has no {SEQUENCE_FILE}. Copy the one that `mirror-recon patterns` wrote beside the poses."
        )
    _check_within(folder, found[-1])
    sequence = read_sequence(found[-1])
    poses = pose_folders(folder, sequence)
    if not poses:
        raise BadInputError(
            f"{folder}: has no sub-folder of photographs. Put those of each display pose into a folder of their own, "
            f"under the names in {SEQUENCE_FILE}, such as pose_0/{sequence.names[0]}."
        )
    return Capture(folder, sequence, poses)


def pose_folders(folder: Path, sequence: PatternSequence) -> tuple[Path, ...]:
    """The sub-folders that are named as a pose or hold a frame of the sequence, `pose_2` before `pose_10`."""
    stems = {_plain(Path(Path(name).parts[0]).stem) for name in sequence.names}
    poses = [
        path
        for path in _entries(folder)
        if path.is_dir()
        and (re.fullmatch(r"pose\W?_?\d+", path.name.lower()) or any(_plain(e.stem) in stems for e in _entries(path)))
        and not (path / SEQUENCE_FILE).exists()  # the patterns themselves, or another capture
    ]
    limits.check_count(len(poses), limits.MAX_POSES, "poses", str(folder))
    return tuple(sorted(poses, key=_natural_order))


def _read_if_there(path: Path | None) -> Array | None:
    return read_image(path) if path else None


def _entries(folder: Path) -> list[Path]:
    """What the folder holds, but for hidden things such as unfinished poses and macOS's `._` files."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX", "lost+found")))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as problem:
        raise cannot_read(folder, problem) from problem


def _images_in(folder: Path) -> list[Path]:
    return [path for path in _entries(folder) if path.suffix.lower() in IMAGE_SUFFIXES]


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError as problem:
        raise cannot_read(path, problem) from problem


def _check_within(folder: Path, path: Path) -> None:
    if not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
        raise BadInputError(f"{path}: is a link to a place outside the capture folder. Copy the file itself there.")


def _plain(name: str) -> str:
    """The name without differences of case, or of how accents are composed."""
    return unicodedata.normalize("NFC", name).casefold()


def _natural_order(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", _plain(path.name)))]
