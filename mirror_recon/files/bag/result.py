"""A result as an MCAP bag, with the topics that the nodes publish."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.library import message_types
from mirror_recon.files.results.replacing import replacing
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.surface import viewing

_STEM = "result"
_FILES = (f"{_STEM}.mcap", "metadata.yaml")
_SECONDS = 10
_FLOAT32, _LINE_LIST, _TRIANGLE_LIST = 7, 5, 11
_NO_BYTES = np.zeros(0, np.uint8)


def require_rosbags() -> None:
    """Say what to install if bags cannot be written. Call this before any long work."""
    message_types()


def write_result_bag(
    folder: Path, measurement: Measurement, *, frame: str = "camera_optical_frame", overwrite: bool = False
) -> None:
    """Write a rosbag2 folder, all of it or nothing. `frame` names the camera's optical frame."""
    if not overwrite and any((folder / name).exists() for name in _FILES):
        raise BadInputError(f"{folder}: holds a bag already. Add --overwrite, or choose another folder.")
    store, seconds = message_types(), int(time.time())
    messages = _Messages(store, frame, seconds).of(measurement)
    with replacing(folder, _FILES) as stage:
        _write(stage / _STEM, store, messages, seconds)
        for name in _FILES:
            (stage / _STEM / name).rename(stage / name)


def _write(folder: Path, store: Any, messages: dict[str, Any], seconds: int) -> None:
    from rosbags import interfaces as qos
    from rosbags.rosbag2 import StoragePlugin, Writer

    unset = qos.QosTime(0, 0)
    delivery = qos.QosHistory.KEEP_LAST, 1, qos.QosReliability.RELIABLE, qos.QosDurability.TRANSIENT_LOCAL
    latched = qos.Qos(*delivery, unset, unset, qos.QosLiveliness.AUTOMATIC, unset, False)
    # Version 8 stores the quality of service in the form that players from Humble on all read.
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        written = {}
        for topic, message in messages.items():
            kind = message.__msgtype__
            connection = writer.add_connection(topic, kind, typestore=store, offered_qos_profiles=[latched])
            written[topic] = connection, store.serialize_cdr(message, kind)
            writer.write(connection, seconds * 10**9, written[topic][1])
        # A player latches only while it runs. Without a last, later message it would end before a viewer has found it.
        connection, data = written["/tf_static"]
        writer.write(connection, (seconds + _SECONDS) * 10**9, data)


class _Messages:
    """Builds `rosbags` messages, whose every field must be given, in order."""

    def __init__(self, store: Any, frame: str, seconds: int) -> None:
        self._types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
        self._header = self._new("Header", self._new("Time", seconds, 0), frame)

    def of(self, measurement: Measurement) -> dict[str, Any]:
        """The message of each topic."""
        rig = measurement.calibration
        assert rig.display_size is not None
        frames = [self._transform(name, pose) for name, pose in viewing.rig_frames(rig).items()]
        corners, ends = viewing.mesh_corners(measurement), viewing.rig_lines(rig, rig.display_size)
        lines = self._marker("rig", _LINE_LIST, (viewing.RIG_LINE_M, 0, 0), viewing.RIG_COLOUR, ends)
        ours = {
            "camera_info": self._camera_info(rig.camera),
            "display_poses": self._new("PoseArray", self._header, [self._pose(pose) for pose in rig.display_poses]),
            "rig": self._new("MarkerArray", [lines]),
            "points": self._cloud(viewing.point_grid(measurement)),
            "mesh": self._marker("mesh", _TRIANGLE_LIST, (1, 1, 1), viewing.MESH_COLOUR, corners),
        }
        for name, image in viewing.pixel_images(measurement.record).items():
            ours[name] = self._image(image, viewing.PIXEL_IMAGES[name])
        return {"/tf_static": self._new("TFMessage", frames)} | {f"/mirror_recon/{k}": v for k, v in ours.items()}

    def _new(self, name: str, *values: Any) -> Any:
        return self._types[name](*values)

    def _pose(self, pose: Pose) -> Any:
        return self._new("Pose", self._new("Point", *pose.translation), self._new("Quaternion", *pose.quaternion))

    def _transform(self, child: str, pose: Pose) -> Any:
        shift, turn = self._new("Vector3", *pose.translation), self._new("Quaternion", *pose.quaternion)
        return self._new("TransformStamped", self._header, child, self._new("Transform", shift, turn))

    def _camera_info(self, camera: Camera) -> Any:
        model = "plumb_bob" if len(camera.distortion) == 5 else "rational_polynomial"
        matrices = camera.distortion, camera.matrix, np.eye(3), camera.matrix @ np.eye(3, 4)
        d_k_r_p = (np.array(matrix, float).ravel() for matrix in matrices)
        whole = self._new("RegionOfInterest", 0, 0, 0, 0, False)
        return self._new("CameraInfo", self._header, camera.size[1], camera.size[0], model, *d_k_r_p, 0, 0, whole)

    def _image(self, image: Array, encoding: str) -> Any:
        data = image.reshape(-1).view(np.uint8)
        return self._new("Image", self._header, *image.shape[:2], encoding, 0, image[0].nbytes, data)

    def _cloud(self, grid: Array) -> Any:
        height, width, count = grid.shape
        fields = [self._new("PointField", name, 4 * i, _FLOAT32, 1) for i, name in enumerate(viewing.POINT_FIELDS)]
        steps, data = (4 * count, 4 * count * width), grid.reshape(-1).view(np.uint8)
        return self._new("PointCloud2", self._header, height, width, fields, False, *steps, data, False)

    def _marker(self, group: str, kind: int, scale: Sequence[float], colour: Sequence[float], points: Array) -> Any:
        return self._types["Marker"](
            header=self._header,
            ns=group,
            id=0,
            type=kind,
            action=0,
            pose=self._pose(Pose.identity()),
            scale=self._new("Vector3", *scale),
            color=self._new("ColorRGBA", *colour),
            lifetime=self._new("Duration", 0, 0),
            frame_locked=True,
            points=[self._new("Point", *point) for point in points.tolist()],
            colors=[],
            texture_resource="",
            texture=self._new("CompressedImage", self._header, "", _NO_BYTES),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=self._new("MeshFile", "", _NO_BYTES),
            mesh_use_embedded_materials=False,
        )
