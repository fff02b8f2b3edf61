"""Small helpers for arrays of vectors, which lie along the last axis."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_In = TypeVar("_In")
_Out = TypeVar("_Out")


def dot(a: Array, b: Array) -> Array:
    """Scalar products of (..., D) arrays, as (...)."""
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Array) -> Array:
    """Lengths of (..., D) vectors, as (...)."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """(..., D) vectors scaled to length 1."""
    return vectors / norm(vectors)[..., None]


def rms(values: Array) -> float:
    """Root mean square of all elements."""
    return float(np.sqrt(np.mean(np.square(values))))


def blocks(count: int, size: int) -> list[slice]:
    """Slices that cover range(count). Work done block by block stays in the CPU's cache."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def in_parallel(work: Callable[[_In], _Out], items: Iterable[_In]) -> list[_Out]:
    """`work` of every item, in order, on a few threads. NumPy and OpenCV release the interpreter lock."""
    items = list(items)
    if len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(_as_here(work), items))


def side_by_side(one: Callable[[], _In], other: Callable[[], _Out]) -> tuple[_In, _Out]:
    """The results of two jobs that run at the same time. The first stays on this thread."""
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(_as_here(other))
        return one(), later.result()


def _as_here(work: Callable[..., _Out]) -> Callable[..., _Out]:
    """`work` under this thread's `np.errstate`, which another thread does not inherit."""
    state = np.geterr()

    def run(*arguments: Any) -> _Out:
        with np.errstate(**state):
            return work(*arguments)

    return run
