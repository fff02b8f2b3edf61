"""Room on the disk for the nodes' output: what a scan needs, and which old parts may go to keep a limit."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.sequence import SEQUENCE_FILE
from mirror_recon.files.recipe.job import JOB_FILE
from mirror_recon.files.results.folder import RESULT_FILES
from mirror_recon.files.workspace import DECODED_FILE, NOTES_FILE, PartFolder, Workspace
from mirror_recon.files.yaml_file import read_yaml

KEEP = "keep"
"""A part whose folder holds a file of this name is never deleted."""

_POSE_BYTES = 20  # for each pixel: decoded.npz, and the pose's share of pixels.npz
_RESULT_BYTES = 130  # for each pixel, if all give a point: cloud.ply and mesh.ply
_REPORT_BYTES = 20_000_000  # report.html twice, while one replaces the other, and the small files
_DRAFT = re.compile(r"\.(result|(pose-)?[0-9a-f]{12})\.partial")


def scan_bytes(pixels: int, frame_bytes: int, frames: int, poses: int) -> int:
    """The most that so many more poses of so many frames take, with their result. Noise does not compress."""
    return poses * (frames * frame_bytes + _POSE_BYTES * pixels) + _RESULT_BYTES * pixels + _REPORT_BYTES


def check_room(folder: Path, needed: int, reserve: int) -> None:
    """Refuse unless `reserve` bytes stay free once `needed` more are written."""
    if (free := shutil.disk_usage(folder).free) < needed + reserve:
        kept = f", and `reserve_gb` keeps {reserve / 1e9:g} GB free" if reserve else ""
        raise BadInputError(
            f"{folder}: the disk has {free / 1e9:.3g} GB free. The scan needs up to {needed / 1e9:.2g} GB{kept}. "
            "Free some space, or set `output_limit_gb` to have old parts deleted."
        )


def keep_part_of(workspace: Workspace, path: Path) -> None:
    """If the path lies in a part, as a calibration or a good part's result may, mark that part to be kept."""
    with suppress(OSError, ValueError, IndexError, RuntimeError):
        part = workspace.folder / path.resolve().relative_to(workspace.folder.resolve()).parts[0]
        if part.name.startswith("part_"):
            (part / KEEP).touch()


class Storage:
    """Counts and deletes only files that the nodes wrote, in parts before the one in hand."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._sizes: dict[PartFolder, int] = {}

    def excess(self, limit: int, needed: int) -> int:
        """The bytes by which the parts would exceed the limit with `needed` more."""
        parts = self._workspace.parts()
        # Only the last two can still change. Reading all would take seconds for each thousand.
        known = {part: self._sizes[part] for part in parts[:-2] if part in self._sizes}
        self._sizes = {part: known[part] if part in known else _size(part) for part in parts}
        return max(sum(self._sizes.values()) + needed - limit, 0)

    def free(self, excess: int, recipes: Path | None) -> int:
        """After `excess`, delete the oldest parts that nothing uses. Returns the bytes that could not be freed."""
        for nominal in _nominals(self._workspace, recipes):
            keep_part_of(self._workspace, nominal)
        latest = (self._workspace.folder / "latest").resolve()
        for part, size in list(self._sizes.items())[:-1]:
            if excess > 0 and size and not (part.folder / KEEP).exists() and part.folder.resolve() != latest:
                _delete(part)
                self._sizes[part] = _size(part)
                excess -= size - self._sizes[part]
        return max(excess, 0)


def _nominals(workspace: Workspace, recipes: Path | None) -> Iterator[Path]:
    for recipe in recipes.glob("*.yaml") if recipes else ():
        try:
            fields = read_yaml(recipe)
            if "nominal" in fields:
                yield recipe.parent / Path(fields.text("nominal").replace("\\", "/")).expanduser()
        except BadInputError:  # once it is mended, it will need its part
            with suppress(OSError):
                names = re.findall(r"part_\d+", recipe.read_bytes().replace(b"\0", b"").decode("latin-1"))
                yield from (workspace.folder / name for name in names)


def _size(part: PartFolder) -> int:
    size = 0
    for path in _written(part):
        with suppress(OSError):
            size += path.stat().st_size if path.is_file() else 0
    return size


def _delete(part: PartFolder) -> None:
    for path in _written(part):
        with suppress(OSError):  # a folder stays if someone else's file is in it
            if path.is_dir():
                path.rmdir()
            else:
                path.unlink()


def _written(part: PartFolder) -> list[Path]:
    """What the nodes wrote, in an order that can be taken up again: the result's seal first, its proof last."""
    folder, rejected = part.folder, part.folder / "rejected"
    places = [place for place in (part.capture, rejected) if not place.is_symlink()]
    poses = [notes.parent for place in places for notes in place.glob(f"pose_*/{NOTES_FILE}")]
    poses = [pose for pose in poses if not pose.is_symlink()]
    if folder.is_symlink() or not (poses or (folder / JOB_FILE).exists()):
        return []
    frames: list[str] = []
    with suppress(BadInputError, OSError):
        frames = [name for name in part.sequence().names if Path(name).name == name]
    paths = [folder / name for name in (*reversed(RESULT_FILES), part.rig.name, part.hand_eye.name)]
    for draft in (path for place in (folder, *places) for path in place.glob(".*") if _DRAFT.fullmatch(path.name)):
        paths += [] if draft.is_symlink() else [*sorted(draft.rglob("*"), reverse=True), draft]
    for pose in poses:
        paths += [*(pose / name for name in (*frames, DECODED_FILE, NOTES_FILE)), pose]
    paths += [*(place / SEQUENCE_FILE for place in places), *places, folder / JOB_FILE, folder]
    return [path for path in paths if not path.is_symlink()]
