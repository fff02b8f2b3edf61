"""calibration.yaml, a camera's intrinsics, and lists of display poses."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import FORMAT, write_text
from mirror_recon.files.yaml_file import Fields, read_yaml, yaml_text
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.scale import SCALE_SOURCES, Scale
from mirror_recon.rig.blocks import Block
from mirror_recon.rig.camera import CAMERA_BLOCKS, Camera
from mirror_recon.rig.capture import REPEATABILITY, capture_blocks
from mirror_recon.rig.display import DISPLAY_BLOCKS, FLAT
from mirror_recon.rig.model import POSE_PARAMETERS, Calibration
from mirror_recon.rig.scaling import scale_sigma

# Each as a camera_info file, OpenCV's samples and a printed CameraInfo message name it.
_WIDTH = ("image_width", "imageWidth", "width")
_HEIGHT = ("image_height", "imageHeight", "height")
_MATRIX = ("camera_matrix", "cameraMatrix", "K", "k")
_DISTORTION = ("distortion_coefficients", "distCoeffs", "dist_coeffs", "dist_coeff", "D", "d")
_UNNAMED = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "bow_xx", "bow_yy", "bow_xy")
"""What a covariance without `names` holds before its poses. Stored files rely on this, whatever the model becomes."""


def read_calibration(path: Path | str) -> Calibration:
    """Everything that `write_calibration` stores. Only `camera` and `display_poses` must be there."""
    return calibration_from(read_yaml(Path(path)))


def calibration_from(fields: Fields, pose_names: Sequence[str] = ()) -> Calibration:
    """The calibration that `calibration_content` describes."""
    camera, poses = camera_from(fields.section("camera")), _poses_from(fields)
    bow = fields.numbers("display_bow_m", 3).tolist() if "display_bow_m" in fields else FLAT
    size = fields.numbers("display_size_m", 2).tolist() if "display_size_m" in fields else None
    if size and min(size) <= 0:
        raise fields.error("display_size_m", "is not above zero. Give the picture's width and height in metres.")
    warnings = fields.content.get("warnings") or []
    rig = Calibration(
        camera,
        poses,
        bow=(bow[0], bow[1], bow[2]),
        display_size=(size[0], size[1]) if size else None,
        warnings=tuple(map(str, warnings if isinstance(warnings, list) else [warnings])),
        statistics=fields.section("statistics").content if "statistics" in fields else {},
        display_terms=_terms_from(fields, "display_terms", DISPLAY_BLOCKS),
        scale=_scale_from(fields.section("scale")) if "scale" in fields else Scale(),
        repeatability=_repeatability_from(fields),
        capture=fields.text("capture") if "capture" in fields else "",
        capture_terms=_terms_from(fields, "capture_terms", capture_blocks(len(poses))),
    )
    if "covariance" not in fields:
        return rig
    key = "full_covariance" if "full_covariance" in fields else "covariance"
    return replace(rig, covariance=_covariance_from(fields, key, rig, pose_names))


def read_camera(path: Path | str) -> Camera:
    """The intrinsics in a ROS camera_info file, in an OpenCV calibration file, or in calibration.yaml."""
    fields = read_yaml(Path(path))
    return camera_from(fields.section("camera") if isinstance(fields.content.get("camera"), dict) else fields)


def read_display_poses(path: Path | str) -> tuple[Pose, ...]:
    """The list `display_poses`: `any_frame_from_display`, in input order."""
    return _poses_from(read_yaml(Path(path)))


def write_calibration(path: Path | str, calibration: Calibration) -> None:
    """Write calibration.yaml, all of it or nothing."""
    write_text(Path(path), calibration_text(calibration))


def calibration_text(calibration: Calibration) -> str:
    """The text of calibration.yaml."""
    return yaml_text(calibration_content(calibration))


def calibration_content(calibration: Calibration, pose_names: Sequence[str] = ()) -> dict[str, Any]:
    """The keys and values of calibration.yaml. The covariance calls the poses `pose_names`, or pose_0 and so on."""
    shift, turn = calibration.repeatability or (None, None)
    content = {
        "format": FORMAT,
        "camera": _camera_content(calibration.camera),
        "display_poses": [pose_content(pose) for pose in calibration.display_poses],
        "display_size_m": calibration.display_size,
        "display_bow_m": calibration.bow,
        "display_terms": dict(calibration.display_terms) or None,
        "scale": calibration.display_size and asdict(calibration.scale) | {"sigma": scale_sigma(calibration)},
        "repeatability_m": shift,
        "repeatability_rad": turn,
        "capture": calibration.capture or None,
        "capture_terms": dict(calibration.capture_terms) or None,
        "warnings": calibration.warnings,
        "statistics": calibration.statistics,
        **_covariance_content(calibration, pose_names),
    }
    return {key: value for key, value in content.items() if value is not None}


def pose_from(fields: Fields) -> Pose:
    """The pose of a mapping with `translation` and `rotation_xyzw`."""
    quaternion = fields.numbers("rotation_xyzw", 4)
    length = float(np.hypot.reduce(quaternion))
    if abs(length - 1) > 0.01:
        raise fields.error("rotation_xyzw", f"has length {length:.3g}. Give a unit quaternion as [x, y, z, w].")
    return Pose.from_quaternion(quaternion, fields.numbers("translation", 3))


def pose_content(pose: Pose) -> dict[str, Any]:
    """The mapping that `pose_from` reads."""
    return {"translation": pose.translation.tolist(), "rotation_xyzw": pose.quaternion.tolist()}


def _poses_from(fields: Fields) -> tuple[Pose, ...]:
    entries = fields.sections("display_poses")
    limits.check_count(len(entries), limits.MAX_POSES, "poses", fields.source)
    return tuple(pose_from(entry) for entry in entries)


def _scale_from(fields: Fields) -> Scale:
    source, factor = fields.text("source"), fields.number("factor", 1.0)
    sigma = fields.number("sigma") if "sigma" in fields else None
    if source not in SCALE_SOURCES:
        raise fields.error("source", f"is {source}. Give one of {', '.join(SCALE_SOURCES)}.")
    if factor <= 0:
        raise fields.error("factor", "is not above zero. Calibrate again.")
    if sigma is not None and not 0 <= sigma < 1:
        raise fields.error("sigma", "is no share from 0 to 1. Give the relative error of lengths, such as 0.0002.")
    return Scale(source, factor, sigma)


def _repeatability_from(fields: Fields) -> tuple[float, float] | None:
    keys = ("repeatability_m", "repeatability_rad")
    if not any(key in fields for key in keys):
        return None
    shift, turn = (fields.number(key, usual) for key, usual in zip(keys, REPEATABILITY, strict=True))
    for key, value in zip(keys, (shift, turn), strict=True):
        if not 0 < value < 1:
            raise fields.error(key, "is not between 0 and 1. Give the scatter about each axis, such as 0.00005.")
    return shift, turn


def _covariance_content(rig: Calibration, pose_names: Sequence[str]) -> dict[str, Any]:
    """That of OpenCV's model, the bow and the poses as numbers. The whole is packed, as text is slow to read."""
    if rig.covariance is None:
        return {}
    names = [*rig.parameters, *_pose_parameters(rig, pose_names)]
    plain = [place for place, name in enumerate(names) if name in _UNNAMED or place >= len(rig.parameters)]
    content = {
        "covariance": {"names": [names[at] for at in plain]} | _matrix_content(rig.covariance[np.ix_(plain, plain)])
    }
    if len(plain) < len(names):
        packed = base64.b64encode(rig.covariance[np.tril_indices(len(names))].astype("<f8").tobytes()).decode()
        content["full_covariance"] = {"names": names, "lower_triangle": packed}
    return content


def _unpacked(fields: Fields, size: int) -> Array:
    """The size^2 numbers of a packed symmetric matrix."""
    try:
        lower = np.frombuffer(base64.b64decode(fields.text("lower_triangle")), "<f8")
    except ValueError:
        lower = np.zeros(0)
    if 2 * len(lower) != size * (size + 1) or not np.isfinite(lower).all():
        raise fields.error("lower_triangle", f"is damaged: it does not hold a {size}x{size} matrix. Calibrate again.")
    matrix, (rows, columns) = np.empty((size, size)), np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = lower
    return matrix.ravel()


def _pose_parameters(rig: Calibration, pose_names: Sequence[str]) -> list[str]:
    poses = pose_names or [f"pose_{k}" for k in range(len(rig.display_poses))]
    return [f"{pose}_{name}" for pose in poses for name in POSE_PARAMETERS]


def _covariance_from(fields: Fields, key: str, rig: Calibration, pose_names: Sequence[str]) -> Array:
    """In the order of `Calibration.covariance`. A parameter that the file's matrix lacks is exact."""
    poses, stored = _pose_parameters(rig, pose_names), fields.content[key]
    places = {name: place for place, name in enumerate([*rig.parameters, *poses])}
    names = stored["names"] if isinstance(stored, dict) and "names" in stored else [*_UNNAMED, *poses]
    if not isinstance(names, list) or len(set(map(str, names))) < len(names):
        raise fields.error(f"{key}.names", "is not a list of different names. Calibrate again.")
    if foreign := [name for name in map(str, names) if name not in places]:
        raise fields.error(f"{key}.names", f"has {foreign[0]}, which this calibration does not. Calibrate again.")
    size = len(names)
    values = fields.numbers(key) if key == "covariance" else _unpacked(fields.section(key), size)
    if len(values) != size**2 or (values[:: size + 1] < 0).any():
        count = len(rig.display_poses)
        raise fields.error(key, f"is not the {size}x{size} one of {count} poses. Calibrate again.")
    covariance, at = np.zeros((len(places), len(places))), np.array([places[name] for name in names], int)
    covariance[np.ix_(at, at)] = values.reshape(size, size)
    return covariance


def _terms_from(fields: Fields, key: str, blocks: Iterable[Block]) -> dict[str, float]:
    """The values of the model's further blocks. To leave one out would bend the result without a sign."""
    if key not in fields:
        return {}
    terms, known = fields.section(key), {name for block in blocks for name in block.parameters} - set(_UNNAMED)
    if foreign := [name for name in terms.content if name not in known]:
        raise fields.error(key, f"has {foreign[0]}, which this version does not model. Update, or calibrate again.")
    return {name: terms.number(name) for name in terms.content}


def _spelling(fields: Fields, names: tuple[str, ...]) -> str:
    return next((name for name in names if name in fields), names[0])


def camera_from(fields: Fields) -> Camera:
    """The camera of a mapping with the keys of a camera_info file or of a CameraInfo message."""
    key = _spelling(fields, _MATRIX)
    fx, skew, cx, below, fy, cy, *last_row = fields.numbers(key, 9).tolist()
    if fx <= 0 or fy <= 0:
        raise fields.error(key, "has no focal length, so the camera is uncalibrated. Calibrate it, or leave it out.")
    if abs(skew) > 1e-6 * fx or not np.allclose([below, *last_row], [0, 0, 0, 1]):
        raise fields.error(key, "is not of the form [fx, 0, cx, 0, fy, cy, 0, 0, 1]. Give it row by row, without skew.")
    size = fields.count(_spelling(fields, _WIDTH)), fields.count(_spelling(fields, _HEIGHT))
    limits.check_image_size(size, fields.source)
    lens, terms = _distortion_from(fields), _terms_from(fields, "terms", CAMERA_BLOCKS)
    try:
        return Camera(size, fx, fy, cx, cy, lens, terms)
    except BadInputError as problem:
        raise fields.error(_spelling(fields, _DISTORTION), f"cannot be used. {problem}") from None


def _distortion_from(fields: Fields) -> tuple[float, ...]:
    model = fields.text("distortion_model").lower() if "distortion_model" in fields else ""
    if fields.number("fisheye_model", 0):
        model = "fisheye"
    if model not in ("", "plumb_bob", "rational_polynomial"):
        raise fields.error("distortion_model", f"is {model}. Calibrate with plumb_bob or rational_polynomial.")
    key = _spelling(fields, _DISTORTION)
    if key not in fields:
        # A lens that was taken for ideal because of a misspelt key would bend the result without a sign.
        for other in fields.content:
            if str(other).lower().startswith("dist") and other not in ("distortion_model", key):
                raise fields.error(other, f"is not a known key. Name it {key}.")
    return tuple(fields.numbers(key).tolist()) if key in fields else ()


def _camera_content(camera: Camera) -> dict[str, Any]:
    return {
        "image_width": camera.size[0],
        "image_height": camera.size[1],
        "camera_name": "camera",
        "camera_matrix": _matrix_content(camera.matrix),
        "distortion_model": "plumb_bob" if len(camera.distortion) == 5 else "rational_polynomial",
        "distortion_coefficients": _matrix_content(np.array([camera.distortion], float)),
        "rectification_matrix": _matrix_content(np.eye(3)),
        "projection_matrix": _matrix_content(camera.matrix @ np.eye(3, 4)),
        **({"terms": dict(camera.terms)} if camera.terms else {}),
    }


def _matrix_content(matrix: Array) -> dict[str, Any]:
    return {"rows": matrix.shape[0], "cols": matrix.shape[1], "data": matrix.ravel().tolist()}
