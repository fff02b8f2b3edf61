"""NumPy archives that are checked before they are loaded."""

from __future__ import annotations

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import FORMAT, cannot_read, check_format, file_size

_MAX_TEXT_BYTES = 10**7


class Archive:
    """An open `.npz` file. Pickles are never loaded."""

    def __init__(self, members: zipfile.ZipFile, path: Path) -> None:
        self._members, self.path = members, path

    def __contains__(self, name: str) -> bool:
        """Whether it holds this array."""
        return f"{name}.npy" in self._members.namelist()

    def shape(self, name: str, kinds: str = "iuf") -> tuple[int, ...]:
        """An array's shape from its header. Its type must be of one of NumPy's `kinds`."""
        with self._members.open(f"{name}.npy") as member:
            major, _ = np.lib.format.read_magic(member)
            read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, _, dtype = read_header(member)
        if dtype.kind not in kinds and 0 not in shape:
            held = "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
            raise BadInputError(f"{self.path}: `{name}` holds {held}. Save it as a plain array.")
        size: int = math.prod([*shape, max(dtype.itemsize, 1)])
        if kinds == "U":
            limits.check_count(size, _MAX_TEXT_BYTES, f"bytes of {name}", str(self.path))
        if size > self._members.getinfo(f"{name}.npy").file_size:
            raise ValueError("the array is cut short")
        return shape

    def load(self, name: str) -> Array:
        """An array whose `shape` has been checked."""
        with self._members.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    def texts(self, name: str) -> tuple[str, ...]:
        """An array of text, which may be absent."""
        if name not in self or 0 in self.shape(name, "U"):
            return ()
        return tuple(self.load(name).ravel().tolist())


@contextmanager
def open_archive(path: Path, remedy: str) -> Iterator[Archive]:
    """The archive, of a format that is known. Damage that shows within the block is reported with the `remedy`."""
    file_size(path)
    try:
        with zipfile.ZipFile(path) as members:
            archive = Archive(members, path)
            if "format" in archive:
                if archive.shape("format") not in ((), (1,)):
                    raise BadInputError(f"{path}: `format` is not one number. Set it to {FORMAT}.")
                check_format(archive.load("format").item(), str(path))
            yield archive
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, TokenError, SyntaxError) as problem:
        raise BadInputError(f"{path}: is not a whole NumPy .npz archive. {remedy}") from problem
