"""Pluecker lines and the line projection matrix, in the element order of Han et al., IEEE TIP 2021."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot

_FIRST, _SECOND = [0, 0, 0, 1, 2, 3], [1, 2, 3, 2, 3, 1]
_NEXT_ROW, _LAST_ROW = [1, 2, 0], [2, 0, 1]


def homogeneous(points: Array) -> Array:
    """(..., D) points with a 1 appended."""
    return np.concatenate([points, np.ones_like(points[..., :1])], -1)


def line_through(a: Array, b: Array) -> Array:
    """(..., 6) Pluecker vectors of the lines through (..., 3) points."""
    return _wedge(homogeneous(a), homogeneous(b))


def dual(lines: Array) -> Array:
    """(..., 6) dual vectors. Two lines meet where one, times the dual of the other, is zero."""
    return lines[..., [4, 5, 3, 2, 0, 1]]


def direction(lines: Array) -> Array:
    """(..., 3) a - b of `line_through(a, b)`."""
    return lines[..., [2, 5, 4]] * (1, -1, 1)


def moment(lines: Array) -> Array:
    """(..., 3) cross product of a and b of `line_through(a, b)`."""
    return lines[..., [3, 1, 0]] * (1, -1, 1)


def line_projection(point_matrix: Array) -> Array:
    """The (3, 6) matrix that maps a line's dual vector to its image, for a (3, 4) camera matrix."""
    return dual(_wedge(point_matrix[_NEXT_ROW], point_matrix[_LAST_ROW]))


def point_projection(line_matrix: Array) -> Array:
    """The (3, 4) camera matrix of a (3, 6) line projection matrix, up to scale. Its determinant is not negative."""
    first, second = line_matrix[_NEXT_ROW], line_matrix[_LAST_ROW]
    return np.column_stack([np.cross(direction(first), direction(second)), dot(moment(first), direction(second))])


def _wedge(a: Array, b: Array) -> Array:
    return a[..., _FIRST] * b[..., _SECOND] - a[..., _SECOND] * b[..., _FIRST]
