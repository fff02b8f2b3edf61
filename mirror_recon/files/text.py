"""Text files, in the encodings that editors and spreadsheets save."""

from __future__ import annotations

import codecs
import hashlib
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mirror_recon import limits
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.atomic import atomic_file

FORMAT = 1
"""The version of every stored file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = limits.MAX_COVARIANCE_BYTES) -> str:
    """The file's text, with every kind of line end as a newline."""
    limits.check_count(file_size(path), max_bytes, "bytes", str(path))
    try:
        text = _decode(path.read_bytes())
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    if "\0" in text:
        raise BadInputError(f"{path}: is not a text file. Check the name, or save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, all of it or nothing."""
    with atomic_file(path) as file:
        file.write(text.encode("utf-8", "replace"))


def file_size(path: Path) -> int:
    """The bytes in an ordinary file. Folders are refused, and so are pipes and devices, which may never end."""
    try:
        status = path.stat()
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    if not stat.S_ISREG(status.st_mode):
        raise BadInputError(f"{path}: is not an ordinary file. Give the path of the file itself.")
    return status.st_size


def sha256(path: Path) -> str:
    """Of the file's bytes, as `sha256sum` prints it."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    return digest.hexdigest()


def cannot_read(path: Path, problem: OSError) -> BadInputError:
    """The error to show when the system refuses to read `path`."""
    return BadInputError(f"{path}: cannot be read ({problem.strerror or problem}). Check the path and its permissions.")


@contextmanager
def named(source: Path | str) -> Iterator[None]:
    """Put the name of the input in front of the errors of code that does not know it."""
    try:
        yield
    except (BadInputError, UndeterminedError) as problem:
        raise type(problem)(f"{source}: {problem}") from problem


def check_format(version: float, source: str) -> None:
    """Refuse a file whose `format` this version does not know."""
    if version != FORMAT:
        remedy = "Update mirror_recon." if version > FORMAT else f"Set it to {FORMAT}."
        raise BadInputError(f"{source}: has format {version:g}, and this version reads format {FORMAT}. {remedy}")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data[:2].count(0) == 1 and data[2:4].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess at the code page can only spoil a comment or a name.
        return data.decode("cp1252", "replace")
