"""Real image messages: through cv_bridge where it is installed."""

import cv2
import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from mirror_recon.ros.messages.images import to_array, to_grey, to_message

VALUES = np.random.default_rng(0).integers(0, 256, (4, 7, 3))


@pytest.mark.parametrize(
    ("values", "encoding"),
    [
        (VALUES.astype(np.uint8)[..., 0], "mono8"),
        ((VALUES[..., 0] * 200).astype(">u2"), "mono16"),
        (VALUES.astype(np.float32)[::-1], "32FC3"),
    ],
)
def test_arrays_survive_the_wire(values, encoding):
    message = deserialize_message(serialize_message(to_message(values, Header(frame_id="eye"))), Image)
    assert (message.encoding, message.header.frame_id) == (encoding, "eye")
    np.testing.assert_array_equal(to_array(message), values)


def test_camera_frames_in_awkward_layouts():
    rgb = VALUES.astype(np.uint8)
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    padded = np.pad(rgb.reshape(4, 21), ((0, 0), (0, 11))).tobytes()
    swapped = grey.astype(">u2").tobytes()
    for message in (
        to_message(rgb, Header(), "rgb8"),
        Image(height=4, width=7, step=32, encoding="rgb8", data=padded),
        Image(height=4, width=7, step=14, encoding="mono16", is_bigendian=1, data=swapped),
        CompressedImage(format="png", data=cv2.imencode(".png", grey)[1].tobytes()),
    ):
        np.testing.assert_array_equal(to_grey(message), grey)
