"""Meshes, the rig, defects and the verdict as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.wording import number
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.viewing import MESH_COLOUR, RIG_COLOUR, RIG_LINE_M, mesh_corners, rig_lines

_SHOWN_DEFECTS = 200
_REJECTS, _TOLERATED = (1.0, 0.15, 0.15, 0.6), (1.0, 0.55, 0.0, 0.6)
_SMALLEST_BALL = 0.01
"""Of the part's size, so that a flaw of one pixel can be found in the view."""
_VERDICT_COLOURS = {"pass": (0.1, 0.8, 0.2, 1.0), "fail": (1.0, 0.15, 0.15, 1.0), "undecided": (1.0, 0.8, 0.1, 1.0)}


def mesh_marker(measurement: Measurement, header: Header) -> Marker:
    """The surface as a coarse mesh."""
    corners = _points(mesh_corners(measurement))
    return _marker(header, "mesh", 0, Marker.TRIANGLE_LIST, (1, 1, 1), MESH_COLOUR, points=corners)


def rig_markers(rig: Calibration, size_m: tuple[float, float], header: Header) -> MarkerArray:
    """The camera's field of view, and the outline of the display at each pose."""
    ends = _points(rig_lines(rig, size_m))
    lines = _marker(header, "rig", 0, Marker.LINE_LIST, (RIG_LINE_M, 0, 0), RIG_COLOUR, points=ends)
    return MarkerArray(markers=[lines])


def no_markers(header: Header) -> MarkerArray:
    """Clears the earlier ones."""
    return MarkerArray(markers=[Marker(header=header, action=Marker.DELETEALL)])


def inspection_markers(
    points: Array, defects: Sequence[Defect], verdict: str, header: Header, unchecked: int = 0
) -> MarkerArray:
    """A ball and a label at each defect, and the verdict above the (N, 3) points. Earlier ones are cleared.

    `unchecked` is the number of things that the verdict could not check.
    """
    low, high = points.min(0), points.max(0)
    size = max(float(np.max(high - low)), 0.01)
    markers = list(no_markers(header).markers)
    banner = np.array([(low[0] + high[0]) / 2, low[1] - 0.15 * size, (low[2] + high[2]) / 2])
    markers.append(_text(header, "verdict", 0, banner, verdict.upper(), 0.12 * size, _VERDICT_COLOURS[verdict]))
    if unchecked:
        below, words = banner + np.array([0, 0.1 * size, 0]), f"not_checked:{unchecked}"
        markers.append(_text(header, "unchecked", 0, below, words, 0.04 * size, _VERDICT_COLOURS["undecided"]))
    for index, defect in enumerate(sorted(defects, key=lambda one: not one.rejects)[:_SHOWN_DEFECTS]):
        across = max(defect.diameter, defect.length, _SMALLEST_BALL * size)
        colour = _REJECTS if defect.rejects else _TOLERATED
        ball = _marker(header, "defects", index, Marker.SPHERE, (across,) * 3, colour)
        ball.pose.position = _points(defect.position[None])[0]
        place = defect.position + 0.08 * size * defect.normal
        markers += [ball, _text(header, "labels", index, place, _label(defect), 0.03 * size, (1, 1, 1, 1))]
    return MarkerArray(markers=markers)


def _label(defect: Defect) -> str:
    """A line each for kind, height, size and doubts. RViz draws spaces far too wide, and has no micro sign."""
    height = [f"{1e6 * defect.height:+.1f}um"] if defect.height_known else []
    doubts = [name for name in ("steep", "disputed", "blind") if getattr(defect, name)]
    size = "x".join(number(1e3 * (side or defect.diameter), 2) for side in (defect.length, defect.width))
    return "\n".join([defect.kind.replace(" ", "_"), *height, f"{size}mm", *doubts])


def _text(
    header: Header, group: str, index: int, place: Array, words: str, height: float, colour: Sequence[float]
) -> Marker:
    marker = _marker(header, group, index, Marker.TEXT_VIEW_FACING, (0, 0, height), colour, text=words)
    marker.pose.position = _points(place[None])[0]
    return marker


def _marker(
    header: Header, group: str, index: int, kind: int, scale: Sequence[float], colour: Sequence[float], **more: object
) -> Marker:
    return Marker(
        header=header,
        ns=group,
        id=index,
        type=kind,
        scale=Vector3(**dict(zip("xyz", map(float, scale), strict=True))),
        color=ColorRGBA(**dict(zip("rgba", map(float, colour), strict=True))),
        frame_locked=True,
        **more,
    )


def _points(points: Array) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]
