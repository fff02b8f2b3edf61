"""plan.yaml and plan.png. The first is also a calibration file, so --display-poses and --camera read it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon import limits
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import calibration_content, calibration_from, pose_content, pose_from
from mirror_recon.files.results.replacing import replacing
from mirror_recon.files.yaml_file import read_yaml, write_yaml
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.planning.assessment import Plan, Reach
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.mesh_part import MeshPart

PICTURE, PLAN_FILE = "plan.png", "plan.yaml"


@dataclass(frozen=True, eq=False)
class Layout:
    """A rig without its part. Poses that are None are still to be chosen."""

    camera: Camera
    display: Display
    display_poses: tuple[Pose, ...] | None
    camera_from_part: Pose | None


def read_layout(path: Path) -> Layout:
    """The rig in plan.yaml."""
    fields = read_yaml(path)
    rig = calibration_from(fields)
    if "display_size_px" not in fields or rig.display_size is None:
        raise BadInputError(f"{path}: lacks `display_size_px` or `display_size_m`. Give a {PLAN_FILE} from `plan`.")
    width, height = fields.numbers("display_size_px", 2).tolist()
    if not (width.is_integer() and height.is_integer()):
        raise fields.error("display_size_px", "is not in whole pixels. Give the display's width and height.")
    limits.check_image_size((width, height), str(path))
    limits.check_display_size(rig.display_size, str(path))
    part_pose = pose_from(fields.section("part_pose")) if "part_pose" in fields else None
    return Layout(rig.camera, Display((int(width), int(height)), rig.display_size), rig.display_poses, part_pose)


def check_plan_folder(folder: Path, *, overwrite: bool = False) -> None:
    """Refuse now what could not be written after the work."""
    if (folder / PLAN_FILE).exists() and not overwrite:
        raise BadInputError(f"{folder}: holds a plan already. Add --overwrite, or choose another folder.")
    if folder.exists() and not folder.is_dir():
        raise BadInputError(f"{folder}: is a file. Name a folder for the plan.")
    if not find_spec("matplotlib"):
        raise BadInputError(f"{folder / PICTURE}: drawing it needs matplotlib. Run `pip install matplotlib`.")


def write_plan(folder: Path, plan: Plan) -> None:
    """Write both files, or neither."""
    from mirror_recon.planning.picture import write_picture

    with replacing(folder, (PICTURE, PLAN_FILE)) as stage:
        write_picture(stage / PICTURE, plan)
        write_yaml(stage / PLAN_FILE, _content(plan))


def _content(plan: Plan) -> dict[str, Any]:
    scene, part = plan.scene, plan.scene.part
    content = calibration_content(scene.calibration)
    content = {key: content[key] for key in ("format", "camera", "display_poses", "display_size_m")}
    content["display_size_px"] = scene.display.size_px
    areas = {"visible": plan.areas.sum(), **{kind.name.lower(): plan.areas[plan.reach == kind].sum() for kind in Reach}}
    if isinstance(part, MeshPart):
        content["part_pose"] = pose_content(part.camera_from_part)
        areas = {"mesh": part.mesh.areas.sum(), **areas}
    content["prediction"] = {
        "area_m2": areas,
        "normal_range_deg": np.degrees(plan.limits.normal_range),
        "normal_spread_deg": np.degrees(plan.limits.normal_spread),
        "flat_size_m": plan.limits.flat_size,
        "part_size_m": plan.limits.part_size,
        "noise_px": plan.noise_px,
        "uncalibrated": plan.uncalibrated and asdict(plan.uncalibrated),
        "calibrated": plan.calibrated and asdict(plan.calibrated),
        "warnings": plan.warnings,
    }
    return content
