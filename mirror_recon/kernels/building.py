"""Compile the kernels. setup.py runs this file by itself, so it imports nothing of the package."""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SOURCES = sorted(FOLDER.glob("*.cpp"))
# No flag may change a result. Without contraction, every processor rounds alike.
_FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-exceptions")


def library_name() -> str:
    """It follows the sources, so that a stale library is never loaded."""
    content = b"".join(path.read_bytes() for path in (*SOURCES, FOLDER / "common.h")) + repr(_FLAGS).encode()
    return f"_built_{hashlib.sha256(content).hexdigest()[:16]}"


def compiler() -> list[str]:
    """The command of `CXX`, of the system's C++ compiler, or of the package `ziglang`. Empty if there is none."""
    if named := shlex.split(os.environ.get("CXX", "")):
        return named
    if found := next(filter(shutil.which, ("c++", "g++", "clang++")), None):
        return [found]
    return [sys.executable, "-m", "ziglang", "cc"] if find_spec("ziglang") else []


def build(library: Path) -> None:
    """Write the shared library, all of it or nothing.

    Raises:
        OSError: There is no compiler, it failed, or the folder cannot be written.
    """
    if not (command := compiler()):
        raise OSError("there is no C++ compiler")
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        draft, whole = Path(scratch, "kernels.so"), Path(scratch, "kernels.cpp")
        whole.write_text("".join(f'#include "{path.name}"\n' for path in SOURCES))
        arguments = [*command, *_FLAGS, "-shared", "-fPIC", f"-I{FOLDER}", str(whole), "-o", str(draft), "-lm"]
        done = subprocess.run(arguments, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            raise OSError(f"{shlex.join(command)} failed: {done.stderr.strip()[-2000:]}")
        draft.replace(library)
