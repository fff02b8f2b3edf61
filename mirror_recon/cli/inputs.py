"""Correspondences from whatever a user has."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.capture import extract_capture, is_bag
from mirror_recon.files.capture.sequence import SEQUENCE_FILE
from mirror_recon.files.formats.correspondences import read_correspondences
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.mirroring import unmirrored
from mirror_recon.pipeline import decode_capture
from mirror_recon.progress import Progress, silent


def read_input(
    path: Path, progress: Progress = silent, *, image_topic: str | None = None, mirrored: str | None = None
) -> Correspondences:
    """Decode a capture folder or a rosbag2 recording, or read a `.npz` or `.csv` file.

    `image_topic` picks the camera in a recording that holds several. `mirrored` is a mirroring to undo.
    """
    found = _read(path, progress, image_topic)
    return unmirrored(found, mirrored) if mirrored else found


def _read(path: Path, progress: Progress, image_topic: str | None) -> Correspondences:
    if not path.exists():
        raise BadInputError(f"{path}: there is no such file or folder. Check the path.")
    if is_bag(path):
        return _decode_bag(path, image_topic, progress)
    if image_topic:
        raise BadInputError(f"{path}: is not a rosbag2 recording, so it has no topics. Leave out --image-topic.")
    if path.name.lower() == SEQUENCE_FILE:
        return decode_capture(path.parent, progress)
    return decode_capture(path, progress) if path.is_dir() else read_correspondences(path)


def _decode_bag(path: Path, image_topic: str | None, progress: Progress) -> Correspondences:
    with TemporaryDirectory(prefix="mirror_recon-") as scratch:
        warnings = extract_capture(path, Path(scratch), image_topic=image_topic, progress=progress)
        try:
            found = decode_capture(Path(scratch), progress)
        except BadInputError as problem:
            raise BadInputError(str(problem).replace(scratch, str(path))) from problem
    return replace(found, warnings=(*warnings, *found.warnings))
