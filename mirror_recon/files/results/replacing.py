"""Replace a set of files in a folder, all of them or none, and leave the folder's other files alone.

The new files are written to `new` in a hidden stage. The old ones then move to `leaving`, which is renamed to `old`
once it holds them all, and the new ones move in. The set's last file, its seal, leaves first and arrives last. So a set
with its seal is always whole, and whenever the process dies, the stage shows how to put the old set back.
"""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import cannot_write

_STAGE = ".result.partial"


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """An empty folder for the new files. When the block ends well, they take the place of `names` in `folder`.

    The last name is the seal, and must be written. Any other name that is not written is removed from `folder`.
    """
    stage, created = folder / _STAGE, not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _settle(folder)
            try:
                (stage / "new").mkdir(parents=True)
                yield stage / "new"
                _swap(folder, names)
            finally:
                _settle(folder)
    except OSError as problem:
        raise cannot_write(folder, problem) from problem
    except BadInputError as problem:
        raise BadInputError(str(problem).replace(str(stage / "new"), str(folder))) from problem
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()


def recover(folder: Path) -> None:
    """Put back the files of a replacement whose process was killed."""
    try:
        if (folder / _STAGE).exists():
            with _locked(folder):
                _settle(folder)
    except OSError as problem:
        raise cannot_write(folder, problem) from problem


def _swap(folder: Path, names: Sequence[str]) -> None:
    stage = folder / _STAGE
    (stage / "names").write_text("\n".join(names))
    (stage / "leaving").mkdir()
    _move(reversed(names), folder, stage / "leaving")
    (stage / "leaving").rename(stage / "old")
    _move(names, stage / "new", folder)


def _settle(folder: Path) -> None:
    """Undo a swap that did not reach the seal, and remove the stage."""
    stage = folder / _STAGE
    names = (stage / "names").read_text().split() if (stage / "names").exists() else []
    names = [Path(name).name for name in names]
    if names and (stage / "old").exists() and (stage / "new" / names[-1]).exists():
        for name in names:
            (folder / name).unlink(missing_ok=True)
        (stage / "old").rename(stage / "leaving")
    _move(names, stage / "leaving", folder)
    if stage.exists():
        (stage / "names").unlink(missing_ok=True)
        shutil.rmtree(stage)


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        if os.path.lexists(source / name):
            (source / name).rename(target / name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Wait for any other writer, where the system can lock a folder."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
