"""The pixels of ROS image messages, with NumPy and OpenCV alone.

A message is any object with the fields of sensor_msgs/Image or CompressedImage, from rclpy or from a bag.
"""

from __future__ import annotations

import re
from typing import Any

import cv2
import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.images import decode_image

_NAMED = re.compile(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|10|12|14|16)")
_GENERIC = re.compile(r"(8[US]|16[US]|32[SF]|64F)C([1-4]?)")
_LUMA_CHANNEL = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_LUMA_PLANE_FIRST = ("nv12", "nv21", "nv24")


def grey_of(message: Any) -> Array:
    """The (H, W) uint8 or uint16 brightness of an Image or CompressedImage. It may share the message's memory."""
    if hasattr(message, "encoding"):
        return grey(array_of(message), message.encoding)
    # image_transport writes "<encoding>; <codec> compressed <encoding inside>". Without the last, it converted nothing.
    inside = message.format.partition(" compressed")[2].strip() or message.format
    pixels = decode_image(bytes(message.data), f"a frame of format {message.format!r}")
    return grey(pixels, inside if inside.startswith("bayer_") else "mono")


def array_of(message: Any) -> Array:
    """An Image as (H, W) or (H, W, C), without row padding and in this machine's byte order.

    Of planar YUV, it is the Y plane.
    """
    dtype, channels = layout(message)
    rows = np.frombuffer(message.data, np.uint8, message.height * message.step).reshape(message.height, message.step)
    values = np.ascontiguousarray(rows[:, : message.width * channels * dtype.itemsize]).view(dtype)
    values = values.astype(dtype.newbyteorder("="), copy=False)
    return values if channels == 1 else values.reshape(message.height, message.width, channels)


def layout(message: Any) -> tuple[np.dtype[Any], int]:
    """The type of an Image's values and its number of channels, once its sizes are seen to agree."""
    dtype, channels = _encoding_layout(message.encoding)
    limits.check_image_size((message.width, message.height), "a frame")
    row = message.width * channels * dtype.itemsize
    if message.step < row or len(message.data) < message.height * message.step:
        raise BadInputError(
            f"a {message.width}x{message.height} {message.encoding} image does not fit its {len(message.data)} bytes "
            f"in rows of {message.step}. Check the encoding and the step that the camera driver sets."
        )
    return dtype.newbyteorder(">" if message.is_bigendian else "<"), channels


def grey(pixels: Array, encoding: str) -> Array:
    """The (H, W) brightness of (H, W) or (H, W, C) pixels in a ROS encoding. Values keep their type and scale."""
    encoding = encoding.lower()
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if encoding in _LUMA_CHANNEL:
        return cv2.extractChannel(pixels, _LUMA_CHANNEL[encoding])
    if pixels.dtype not in (np.uint8, np.uint16) or channels == 2:
        raise _unknown(encoding)
    if channels > 1:
        return cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY if encoding.startswith("rgb") else cv2.COLOR_BGR2GRAY)
    return _mosaic_to_grey(pixels) if encoding.startswith("bayer_") else pixels


def _mosaic_to_grey(mosaic: Array) -> Array:
    """The kernel [1 2 1] x [1 2 1] / 16 gives (R + 2 G + B) / 4, centred on the pixel, at every site of any layout."""
    brightness = cv2.GaussianBlur(mosaic, (3, 3), 0)
    # At the border it would be half a pixel off centre. Black makes holes there instead of wrong points.
    brightness[[0, -1]] = brightness[:, [0, -1]] = 0
    return brightness


def _encoding_layout(encoding: str) -> tuple[np.dtype[Any], int]:
    if encoding.lower() in _LUMA_CHANNEL:
        return np.dtype(np.uint8), 2
    if encoding.lower() in _LUMA_PLANE_FIRST:
        return np.dtype(np.uint8), 1
    if named := _NAMED.fullmatch(encoding.lower()):
        colours, bits = named.groups()
        return np.dtype("u1" if bits == "8" else "u2"), len(colours) if colours.startswith(("rgb", "bgr")) else 1
    if generic := _GENERIC.fullmatch(encoding.upper()):
        depth, channels = generic.groups()
        kind = {"U": "u", "S": "i", "F": "f"}[depth[-1]]
        return np.dtype(f"{kind}{int(depth[:-1]) // 8}"), int(channels or 1)
    raise _unknown(encoding)


def _unknown(encoding: str) -> BadInputError:
    return BadInputError(
        f"the image encoding {encoding!r} is not supported. "
        "Set the camera to mono, rgb, bgr or Bayer with 8 or 16 bits, or to YUV 4:2:2, NV12 or NV21."
    )
