"""Measurements as PointCloud2 messages."""

from __future__ import annotations

import array

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.surface.viewing import POINT_FIELDS, point_grid


def points_message(measurement: Measurement, header: Header) -> PointCloud2:
    """One entry per camera pixel, NaN where nothing was measured."""
    return _message(point_grid(measurement), POINT_FIELDS, header)


def deviation_message(points: Array, deviation: Array, colours: Array, header: Header) -> PointCloud2:
    """A plain list of (N, 3) points with their (N,) deviations in metres and (N, 3) uint8 RGB colours."""
    packed = (colours.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)).astype("<u4").view("<f4")
    columns = np.concatenate([points, packed[:, None], deviation[:, None]], 1, dtype="<f4")
    return _message(columns[None], ("x", "y", "z", "rgb", "deviation"), header)


def _message(grid: Array, names: tuple[str, ...], header: Header) -> PointCloud2:
    """From (height, width, fields) little-endian float32."""
    height, width, count = grid.shape
    message = PointCloud2(header=header, height=height, width=width, point_step=4 * count, row_step=4 * count * width)
    message.fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(names)
    ]
    data = array.array("B")  # rclpy checks any other sequence byte by byte
    data.frombytes(grid.reshape(-1).view(np.uint8).data)
    message.data = data
    return message
