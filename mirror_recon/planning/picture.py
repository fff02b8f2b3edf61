"""The picture of a plan: the part's measurable areas, the rig, and where the reflected rays go."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch, Rectangle

from mirror_recon.arrays import Array
from mirror_recon.files.atomic import atomic_file
from mirror_recon.geometry.grid import spread
from mirror_recon.planning.assessment import Plan, Reach, farthest_pose
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.scenes import facing

_LEGEND = {
    Reach.THREE_POSES: ("#009e73", "sees three poses"),
    Reach.FEWER_POSES: ("#56b4e9", "sees one or two"),
    Reach.MISSES_DISPLAY: ("#e69f00", "misses the display"),
    Reach.REFLECTS_PART: ("#cc79a7", "reflects the part"),
    Reach.BEHIND_DISPLAY: ("#4d4d4d", "behind the display"),
}
_UNSEEN = "#d9d9d9"


def write_picture(path: Path, plan: Plan) -> None:
    """Write the three panels as a PNG."""
    figure = Figure(figsize=(14, 5.2), dpi=100, layout=ConstrainedLayoutEngine(rect=(0, 0.07, 1, 0.93)))
    colours = np.array([_LEGEND[kind][0] for kind in Reach])[plan.reach]
    for axes, draw in zip(figure.subplots(1, 3), (_draw_part, _draw_rig, _draw_rays), strict=True):
        draw(axes, plan, colours)
        axes.set_aspect("equal", adjustable="datalim")
    keys = [Patch(color=colour, label=f"{text}: {plan.share(kind):.0%}") for kind, (colour, text) in _LEGEND.items()]
    keys.append(Patch(color=_UNSEEN, label="not seen by the camera"))
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False)
    with atomic_file(path) as file:
        figure.savefig(file, format="png")


def _draw_part(axes: Axes, plan: Plan, colours: Array) -> None:
    view, part = plan.view, plan.scene.part
    front_from_camera = facing(view.points.mean(0), -plan.areas @ view.normals).inverse()
    if isinstance(part, MeshPart):
        corners = 1e3 * front_from_camera.apply(part.mesh.corners[spread(len(part.mesh.faces), 200_000)])
        axes.add_collection(PolyCollection(list(corners[..., :2]), color=_UNSEEN, zorder=0))
    x, y, depth = 1e3 * front_from_camera.apply(view.points).T
    order = np.argsort(-depth)
    axes.scatter(x[order], y[order], s=max(120_000 / len(x), 2), c=colours[order], marker="s", linewidths=0)
    axes.invert_yaxis()
    axes.set(title="The part from its front", xlabel="mm", ylabel="mm")


def _draw_rig(axes: Axes, plan: Plan, colours: Array) -> None:
    view, (width, height) = plan.view, plan.scene.display.size_m
    outline = np.array([(0, 0, 0), (width, 0, 0), (width, height, 0), (0, height, 0)])
    displays = np.stack([pose.apply(outline) for pose in plan.scene.display_poses])
    across = int(np.abs(displays.mean((0, 1))[:2]).argmax())
    some = spread(len(view.points), 3000)
    axes.scatter(view.points[some, 2], view.points[some, across], s=3, c=colours[some], linewidths=0)
    for edge in (view.points[:, across].argmin(), view.points[:, across].argmax()):
        axes.plot([0, view.points[edge, 2]], [0, view.points[edge, across]], color="grey", linewidth=0.6)
    for number, corners in enumerate(displays[..., [2, across]]):
        axes.fill(*corners.T, facecolor="#0072b220", edgecolor="#0072b2")
        axes.annotate(f"pose {number}", corners.mean(0), ha="center", va="center")
    axes.plot(0, 0, ">", color="black")
    axes.annotate("camera", (0, 0), (0, 8), textcoords="offset points")
    axes.invert_yaxis()
    axes.set(title="The rig, in the camera frame", xlabel="z in m", ylabel=f"{'xy'[across]} in m")


def _draw_rays(axes: Axes, plan: Plan, colours: Array) -> None:
    view, size = plan.view, np.array(plan.scene.display.size_m)
    pose = farthest_pose(view, plan.scene)
    origins, headings = pose.inverse().apply(view.points), view.headings @ pose.rotation
    towards = np.flatnonzero(headings[:, 2] > 1e-3)
    some = towards[spread(len(towards), 8000)]
    xy = origins[some, :2] - origins[some, 2:] * headings[some, :2] / headings[some, 2:]
    near = (np.abs(xy - size / 2) < 1.25 * size.max()).all(1)
    axes.scatter(xy[near, 0], xy[near, 1], s=3, c=colours[some][near], linewidths=0)
    axes.add_patch(Rectangle((0, 0), *size, fill=False, edgecolor="#0072b2", linewidth=1.5))
    axes.invert_yaxis()
    axes.set(title="The reflected rays at the farthest display", xlabel="x in m", ylabel="y in m")
