"""Triangles between measured points."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay, QhullError

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.measurement import Measurement


def triangles(measurement: Measurement) -> Array:
    """(F, 3) indices into the points, wound to face the camera. No triangle spans a hole or a break."""
    if measurement.method == "surface":
        return _on_grid(measurement.pixels, measurement.piece)
    faces = _on_grid(measurement.pixels, measurement.piece) if measurement.dense else _scattered(measurement.pixels)
    for corner in range(3):
        a, b = faces[:, corner], faces[:, corner - 1]
        chord = measurement.points[b] - measurement.points[a]
        jump = np.abs(dot(chord, measurement.normals[a] + measurement.normals[b])) / 2
        faces = faces[jump < 0.5 * norm(chord) + 6 * np.hypot(measurement.form_sigma[a], measurement.form_sigma[b])]
    return faces


def _on_grid(pixels: Array, piece: Array) -> Array:
    grid = Grid.of(pixels)
    index, label = grid.index(), grid.image(piece.astype(np.int32), -1)
    here, below, right, opposite = np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[:-1, 1:], np.s_[1:, 1:]
    diagonal = (label[below] >= 0) & (label[below] == label[right])
    faces = []
    for corners, apex in (((here, below, right), here), ((below, opposite, right), opposite)):
        whole = diagonal & (label[apex] == label[below])
        faces.append(np.stack([index[corner][whole] for corner in corners], 1))
    return np.concatenate(faces)


def _scattered(pixels: Array) -> Array:
    try:
        faces = Delaunay(pixels).simplices[:, ::-1]
    except QhullError:
        return np.zeros((0, 3), np.int32)
    longest = norm(pixels[faces].astype(float) - pixels[np.roll(faces, 1, axis=1)]).max(1)
    return faces[longest < 4 * np.median(longest)].astype(np.int32)
