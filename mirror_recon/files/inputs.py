"""Correspondences from whatever a user has."""

from __future__ import annotations

from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.capture import decode_capture
from mirror_recon.files.correspondences import read_correspondences
from mirror_recon.files.sequence import SEQUENCE_FILE
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.progress import Progress, silent


def read_input(path: Path, progress: Progress = silent, *, image_topic: str | None = None) -> Correspondences:
    """Decode a capture folder, or read a `.npz` or `.csv` file."""
    if not path.exists():
        raise BadInputError(f"{path}: there is no such file or folder. Check the path.")
    if path.name.lower() == SEQUENCE_FILE:
        return decode_capture(path.parent, progress)
    return decode_capture(path, progress) if path.is_dir() else read_correspondences(path)
