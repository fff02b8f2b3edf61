"""Between sensor_msgs images and arrays: through cv_bridge where ROS provides it, and with NumPy otherwise."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from mirror_recon.arrays import Array
from mirror_recon.files.formats import image_messages

_BRIDGED = ("mono8", "mono16", "rgb8", "bgr8", "rgba8", "bgra8", "32FC1", "32FC3")


def _ros2_bridge() -> Any:
    """A CvBridge, or None if there is none, or only ROS 1's, or one built for another NumPy."""
    try:
        from cv_bridge import CvBridge
        from cv_bridge.boost.cv_bridge_boost import getCvType  # noqa: F401
    except (ImportError, AttributeError, SystemError):
        return None
    return CvBridge()


_BRIDGE = _ros2_bridge()


def to_grey(message: Image | CompressedImage) -> Array:
    """The (H, W) uint8 or uint16 brightness of a camera frame. It may share the message's memory."""
    if isinstance(message, CompressedImage):
        return image_messages.grey_of(message)
    return image_messages.grey(to_array(message), message.encoding)


def to_array(message: Image) -> Array:
    """The (H, W) or (H, W, C) values as they were sent. They may share the message's memory."""
    dtype, channels = image_messages.layout(message)
    # cv_bridge misreads some padded rows, and cannot swap bytes under NumPy 2.
    plain = message.step == message.width * channels * dtype.itemsize and not message.is_bigendian
    if _BRIDGE and plain and message.encoding in _BRIDGED:
        return _BRIDGE.imgmsg_to_cv2(message)
    return image_messages.array_of(message)


def to_message(values: Array, header: Header, encoding: str | None = None) -> Image:
    """An Image of (H, W) or (H, W, C) values. The encoding is by default mono8, mono16 or one like 32FC3."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    if _BRIDGE:
        message = _BRIDGE.cv2_to_imgmsg(values)
    else:
        data = array.array("B")  # rclpy checks any other sequence byte by byte
        data.frombytes(values.data.cast("B"))
        message = Image(height=values.shape[0], width=values.shape[1], step=values[0].nbytes)
        message.data = data
    message.header = header
    message.encoding = encoding or _default_encoding(values)
    return message


def _default_encoding(values: Array) -> str:
    bits = 8 * values.itemsize
    if values.ndim == 2 and values.dtype.kind == "u":
        return f"mono{bits}"
    kind = {"u": "U", "i": "S", "f": "F"}[values.dtype.kind]
    return f"{bits}{kind}C{values.shape[2] if values.ndim == 3 else 1}"
