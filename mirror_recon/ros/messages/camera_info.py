"""Between sensor_msgs/CameraInfo and a `Camera`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import camera_from
from mirror_recon.files.yaml_file import Fields
from mirror_recon.rig.camera import Camera


def camera_of(info: CameraInfo, image_size: tuple[int, int], topic: str) -> Camera | None:
    """The camera of images of (width, height) pixels, after ROI and binning. None if the driver is uncalibrated."""
    if not any(info.k):
        return None
    content = {"width": info.width, "height": info.height, "distortion_model": info.distortion_model}
    sensor = camera_from(Fields(content | {"k": list(map(float, info.k)), "d": list(info.d)}, topic))
    roi, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    size = (roi.width or info.width) // across, (roi.height or info.height) // down
    if size != image_size:
        raise BadInputError(
            f"{topic}: describes images of {size[0]}x{size[1]} after ROI and binning, but those captured are "
            f"{image_size[0]}x{image_size[1]}. Calibrate the camera in this mode, or turn `use_camera_info` off."
        )
    # Binning scales about the sensor's corner, which lies half a pixel before the first pixel's centre.
    cx, cy = (sensor.cx - roi.x_offset + 0.5) / across - 0.5, (sensor.cy - roi.y_offset + 0.5) / down - 0.5
    return replace(sensor, size=size, fx=sensor.fx / across, fy=sensor.fy / down, cx=cx, cy=cy)


def camera_message(camera: Camera, header: Header) -> CameraInfo:
    """The CameraInfo of `camera`."""
    return CameraInfo(
        header=header,
        width=int(camera.size[0]),
        height=int(camera.size[1]),
        distortion_model="plumb_bob" if len(camera.distortion) == 5 else "rational_polynomial",
        d=list(map(float, camera.distortion)),
        k=camera.matrix.ravel().tolist(),
        r=np.eye(3).ravel().tolist(),
        p=(camera.matrix @ np.eye(3, 4)).ravel().tolist(),
    )
