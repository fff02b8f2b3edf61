"""The derivatives of the landing points by a rig's parameters, in the order of its covariance."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.rig.camera import LENS, LENS_SERIES
from mirror_recon.rig.capture import DRIFT, SAG, WithFlow
from mirror_recon.rig.display import Screen
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.reflection import Landing, Reflection

_CENTRE = ("cx", "cy")


class Jacobian:
    """For the pixels of `seen`, which holds these `poses` of `rig`: by the named parameters, and `per_pose` of 0 or 6.

    Attributes:
        columns: Indices among the rig's S + 6 K parameters: first the `shared` ones, then each pose's `own`.
    """

    def __init__(
        self,
        reflection: Reflection,
        rig: Calibration,
        seen: Correspondences,
        poses: Array,
        names: Container[str],
        per_pose: int,
    ) -> None:
        self._reflection, self._seen, self._per_pose, view = reflection, seen, per_pose, reflection.view
        places = {name: place for place, name in enumerate(rig.parameters)}
        camera = [name for name in rig.camera.without_field().parameters if name in names]
        field = [name for name in LENS.parameters if name in names]
        display = [name for name in rig.screen.parameters if name in names]
        sag, drift = ([term for term in terms if f"{term}_0" in names] for terms in (SAG, DRIFT))
        self._effects = reflection.camera_effects(camera)
        self._field = None
        if field:
            shapes = LENS_SERIES.shapes(*view.camera.centred_pixels(view.pixels))
            at = [camera.index(name) for name in _CENTRE if name in camera]
            self._field = shapes, self._effects[at] if len(at) == 2 else reflection.camera_effects(_CENTRE)
        self._display, self._sag = display, [SAG[term] for term in sag]
        self._ends = np.cumsum([len(camera), len(field), len(display), len(sag), len(drift), per_pose])
        self.shared, self.own = int(self._ends[2]), int(self._ends[-1] - self._ends[2])
        columns = [places[name] for name in camera + field + display]
        for k in poses:
            columns += [*(places[f"{term}_{k}"] for term in sag + drift), *(len(places) + 6 * k + np.arange(per_pose))]
        self.columns = np.array(columns, int)

    def at(self, row: int, landing: Landing, screen: Screen) -> tuple[Array, Array]:
        """At the pose in this row of `seen`, the derivatives of predicted less observed points.

        Returns:
            (shared + own + 1, 2, N) by the rig, with the last row left to the caller, and (3, 2, N) by the surface.
        """
        reflection, rows = self._reflection, np.zeros((self._ends[-1] + 1, *landing.xy.shape))
        camera, field, display, sag, drift, twist, _ = np.split(rows, self._ends)
        by_plane = reflection.by_tangent_plane(landing)
        by_surface = reflection.by_surface(by_plane)
        camera[:] = reflection.by_camera(by_plane, self._effects)
        if self._field:
            shapes, centre = self._field
            reflection.by_lens_field(reflection.by_camera(by_plane, centre), by_surface, shapes, field)
        for out, names in (display, self._display), (sag, self._sag):
            screen.by_parameters(names, landing.near, landing.slant, landing.cosine, out)
        if len(drift) and isinstance(self._seen, WithFlow):
            drift[:] = self._seen.flow[row].T
        if self._per_pose:
            twist[:] = reflection.by_twist(landing)
        return rows, by_surface


def weighted(rows: Array, weight: Array) -> Array:
    """(..., N) rows times (N,) weights, in place. A row without weight becomes zero even where it is not finite."""
    rows *= weight
    if (idle := weight == 0).any():
        np.copyto(rows, 0, where=idle)
    return rows
