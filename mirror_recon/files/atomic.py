"""Write so that a crash or a full disk never leaves a part of a file under the final name."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mirror_recon.errors import BadInputError


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A binary file that appears at `path` once the block has ended without an error."""
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as problem:
        raise cannot_write(path, problem) from problem
    finally:
        if draft.exists():
            draft.unlink()


def cannot_write(path: Path, problem: OSError) -> BadInputError:
    """The error to show when the system refuses to write `path`."""
    return BadInputError(
        f"{path}: cannot be written ({problem.strerror or problem}). Free some space or choose another place."
    )
