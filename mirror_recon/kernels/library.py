"""Load the kernels, and call them with arrays.

They are plain C functions, called through ctypes. So one library serves any Python and NumPy, and a call releases the
interpreter lock. An install brings the library. A checkout compiles it at the first import, into the user's cache.
"""

from __future__ import annotations

import ctypes
import os
import platform
import re
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon.errors import BadInputError
from mirror_recon.kernels import building

_TYPES = {
    "double": np.float64,
    "float": np.float32,
    "Index": np.int64,
    "int32_t": np.int32,
    "uint8_t": np.uint8,
    "bool": np.bool_,
}


def _load() -> ctypes.CDLL:
    name = building.library_name()
    library = next(building.FOLDER.glob(f"{name}.*"), None)
    try:
        if library is None:
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            library = cache / "mirror_recon" / f"{name}.{platform.machine()}.so"
            if not library.exists():
                building.build(library)
        return ctypes.CDLL(str(library))
    except (OSError, RuntimeError) as problem:  # the second, if there is no home folder
        raise BadInputError(
            f"{building.FOLDER}: the kernels cannot be compiled and loaded ({problem}). Install g++, and then the "
            "package again."
        ) from problem


_LIBRARY = _load()
_DECLARATIONS = dict(
    re.findall(r"^KERNEL (\w+)\(([^)]*)\)", "".join(path.read_text("utf-8") for path in building.SOURCES), re.MULTILINE)
)


class Kernel:
    """A function of the C++ files, which takes its arguments as it is declared there.

    An array for a `const` pointer is converted if need be. One that is written must have the right type, and be
    contiguous. None is a null pointer. Sizes and indices are not checked: they are the caller's duty.
    """

    def __init__(self, name: str) -> None:
        self._name, self._function = name, _LIBRARY[name]
        parameters = re.findall(r"(const )?(\w+)(\*?) \w+", _DECLARATIONS[name])
        self._arrays = [(i, np.dtype(_TYPES[kind]), not const) for i, (const, kind, at) in enumerate(parameters) if at]
        self._count, self._function.restype = len(parameters), None
        self._function.argtypes = [
            ctypes.c_void_p if at else np.ctypeslib.as_ctypes_type(np.dtype(_TYPES[kind])) for _, kind, at in parameters
        ]

    def __call__(self, *arguments: Any) -> None:
        """Run it."""
        if len(arguments) != self._count:
            raise TypeError(f"{self._name} takes {self._count} arguments")
        values, copies = list(arguments), []
        for place, kind, written in self._arrays:
            if (given := arguments[place]) is not None:
                copies.append(array := np.asarray(given, kind, order="C"))  # alive until the call returns
                if written and not (array is given and array.flags.writeable):
                    raise TypeError(f"argument {place} of {self._name} must be a contiguous array of {kind}")
                values[place] = array.ctypes.data
        self._function(*values)
