"""Read a capture folder: capture.yaml, and a sub-folder of photographs for each display pose."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.spatial import KnownPoint
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.images import IMAGE_SUFFIXES, read_image
from mirror_recon.files.capture.sequence import SEQUENCE_FILE, known_points_from, sequence_from
from mirror_recon.files.text import cannot_read
from mirror_recon.files.yaml_file import read_yaml

IN_NATURAL_ORDER = (
    f"The photographs do not have the names in {SEQUENCE_FILE}. As their count fits, they were taken in the order of "
    "their numbers."
)
_READ_AHEAD = 4


@dataclass(frozen=True)
class Capture:
    """A capture folder, with the folders of its poses in natural order."""

    folder: Path
    sequence: PatternSequence
    poses: tuple[Path, ...]
    known_points: Mapping[str, KnownPoint] = field(default_factory=dict)

    def as_saved(self, pose: Path) -> PatternSequence:
        """The sequence under the names of the pose's photographs, if a camera numbered those in its own way."""
        names, present = self.sequence.names, _images_in(pose)
        stems = {_plain(path.stem) for path in present}
        named = sum(_stem(name) in stems for name in names)
        if named == len(names) or any("/" in name and _exists(pose / name) for name in names):
            return self.sequence
        series = _series(present, len(names))
        # Where some names match, a gap in the numbers is a missing frame, and the extra file something else.
        if series and (not named or _consecutive(series)):
            return replace(self.sequence, names=tuple(series[turn].name for turn in self.sequence.turns))
        if present and not named:
            raise BadInputError(
                f"{pose}: holds {len(present)} images, {present[0].name} first, and none has a name from "
                f"{SEQUENCE_FILE}. Keep exactly one numbered series of {len(names)} there, in the order shown, or "
                "give each the name of its pattern."
            )
        return self.sequence

    def photographs(self, pose: Path) -> Iterator[Array | None]:
        """The pose's (height, width) photographs in the sequence's order, None for a file that is missing."""
        paths = [self._find(pose, name) for name in self.as_saved(pose).names]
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
        found = [other for other in _images_in(path.parent) if _plain(other.stem) == _stem(name)]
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
    sequence = sequence_from(fields := read_yaml(found[-1]))
    poses = pose_folders(folder, sequence)
    if not poses:
        raise BadInputError(
            f"{folder}: has no sub-folder of photographs. Put those of each display pose into a folder of their own, "
            f"under the names in {SEQUENCE_FILE}, such as pose_0/{sequence.names[0]}."
        )
    known = known_points_from(fields)
    if known and (without := [pose.name for pose in poses if pose.name not in known]):
        raise fields.error("known_points", f"has none for {without[0]}. Give one for each pose's folder, by its name.")
    return Capture(folder, sequence, poses, known)


def pose_folders(folder: Path, sequence: PatternSequence) -> tuple[Path, ...]:
    """The sub-folders that are named as a pose or hold photographs of the sequence, `pose_2` before `pose_10`."""
    stems = {_plain(Path(Path(name).parts[0]).stem) for name in sequence.names}

    def is_pose(path: Path) -> bool:
        if re.fullmatch(r"pose\W?_?\d+", path.name.lower()) or any(_plain(e.stem) in stems for e in _entries(path)):
            return True
        # A series of another length is a pose too, to be refused: passing over it would lose a pose in silence.
        return any(len(series) > len(sequence) / 2 for series in _by_pattern(_images_in(path)))

    # A folder with a capture.yaml holds the patterns themselves, or another capture.
    poses = [
        path for path in _entries(folder) if path.is_dir() and is_pose(path) and not (path / SEQUENCE_FILE).exists()
    ]
    limits.check_count(len(poses), limits.MAX_POSES, "poses", str(folder))
    return tuple(sorted(poses, key=_natural_order))


def _by_pattern(images: list[Path]) -> list[list[Path]]:
    """Those whose names differ only in their numbers, each group in natural order."""
    groups: dict[str, list[Path]] = {}
    for path in sorted(images, key=_natural_order):
        groups.setdefault(re.sub(r"\d+", "0", _plain(path.name)), []).append(path)
    return list(groups.values())


def _series(images: list[Path], count: int) -> list[Path]:
    """The one numbered series of `count` images, or none."""
    fitting = [series for series in _by_pattern(images) if len(series) == count > 1]
    return fitting[0] if len(fitting) == 1 else []


def _consecutive(series: list[Path]) -> bool:
    first, last = (int(re.findall(r"\d+", "0 " + path.stem)[-1]) for path in (series[0], series[-1]))
    return last - first == len(series) - 1


def _stem(name: str) -> str:
    path = Path(name)
    return _plain(path.stem if path.suffix.lower() in IMAGE_SUFFIXES else path.name)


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
