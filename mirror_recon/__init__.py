"""Measure the shape of mirror-like parts from the reflection of a display.

The names in `__all__` are the public API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "BadInputError": "errors",
    "CancelledError": "errors",
    "MirrorReconError": "errors",
    "UndeterminedError": "errors",
    "Calibration": "rig.model",
    "Camera": "rig.camera",
    "Correspondences": "geometry.correspondences",
    "Display": "geometry.display",
    "Measurement": "geometry.measurement",
    "Pose": "geometry.pose",
    "calibrate": "pipeline",
    "measure": "pipeline",
    "reconstruct": "pipeline",
    "decode_capture": "pipeline",
    "read_correspondences": "files.formats.correspondences",
    "write_correspondences": "files.formats.correspondences",
    "read_calibration": "files.formats.calibration",
    "read_camera": "files.formats.calibration",
    "read_display_poses": "files.formats.calibration",
    "write_calibration": "files.formats.calibration",
    "read_result": "files.results.folder",
    "write_inspection": "files.results.folder",
    "write_result": "files.results.folder",
    "read_mesh": "files.formats.mesh",
    "Inspection": "inspection.verdict",
    "Nominal": "inspection.form.nominal",
    "inspect": "pipeline",
    "Recipe": "inspection.recipe.recipe",
    "read_recipe": "files.recipe.reading",
    "calibrate_jointly": "pipeline",
    "Verification": "inspection.verification",
    "verify": "pipeline",
    "scale_by_ball": "inspection.artefacts",
    "scale_by_robot": "calibration.travel",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
