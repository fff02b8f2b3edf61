"""TF over real topics: through tf2_ros where it is installed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.pose import Pose
from mirror_recon.ros.client import Client
from mirror_recon.ros.messages.transforms import Edge, MovingTransforms, StaticTransforms, TransformReader

A, B, C = (Pose.from_rotvec(*values) for values in np.random.default_rng(0).normal(size=(3, 2, 3)))


class Listener(Client):
    def __init__(self):
        super().__init__()
        self.reader = TransformReader(self.node)

    def spinning(self, function, *arguments, **options):
        with ThreadPoolExecutor(1) as pool:
            return self.reply(pool.submit(function, *arguments, **options))

    def sees(self, target, source, pose):
        def same():
            error = self.spinning(self.reader.lookup, target, source, 30).inverse() @ pose
            return error.angle + np.abs(error.translation).max() < 1e-9

        return self.wait(same, f"{target} from {source}", 30)


@pytest.fixture
def tf(private_ros):
    with Listener() as listener:
        yield listener


def test_a_late_reader_gets_the_newest_set(tf):
    edges = StaticTransforms(tf.node)
    edges.publish([Edge("base", "left", C), Edge("base", "gone", C)])
    edges.publish([Edge("base", "left", A), Edge("base", "right", B), Edge("right", "007", C)])
    tf.reader = TransformReader(tf.node)
    assert tf.sees("left", "/007", A.inverse() @ B @ C)
    assert [tf.reader.parent(frame) for frame in ("007", "base", "gone")] == ["right", None, None]
    assert tf.reader.root("007") == "base"
    with pytest.raises(BadInputError, match="no transform between 'base' and 'gone'"):
        tf.spinning(tf.reader.lookup, "base", "gone", 0.1)


def test_a_fresh_lookup_never_gives_a_pose_from_before_the_call(tf):
    StaticTransforms(tf.node).publish([Edge("wrist", "flange", B)])
    arm = MovingTransforms(tf.node)
    tf.idle = lambda: arm.publish([Edge("base", "wrist", A)])
    assert tf.sees("base", "flange", A @ B)
    tf.idle = lambda: None
    with pytest.raises(BadInputError, match="stopped updating"):
        for _ in range(200):  # what is still queued counts as new
            tf.spinning(tf.reader.lookup, "base", "flange", 0.3, fresh=True)
    tf.idle = lambda: arm.publish([Edge("base", "wrist", C)])
    found = tf.spinning(tf.reader.lookup, "base", "flange", 30, fresh=True)
    np.testing.assert_allclose(found.translation, (C @ B).translation)
    assert tf.spinning(tf.reader.lookup, "wrist", "flange", 0.1, fresh=True).angle == pytest.approx(B.angle)


def test_no_frame_gets_a_second_parent(tf):
    drivers, ours = StaticTransforms(tf.node), StaticTransforms(tf.node)
    drivers.publish([Edge("camera_link", "optical", A), Edge("world", "base", C), Edge("world", "fixed_camera", C)])
    assert tf.sees("camera_link", "optical", A)
    for base_from_optical in (B, C):  # a second calibration replaces our own edge
        edge = ours.link(tf.reader, "base", "optical", base_from_optical)
        assert edge[:2] == ("base", "camera_link")
        ours.publish([edge])
        assert tf.sees("base", "optical", base_from_optical)
    assert tf.reader.parent("optical") == "camera_link"
    assert ours.link(tf.reader, "base", "fixed_camera", B) is None
    parent, child, pose = ours.link(tf.reader, "base", "lonely", B)
    assert (parent, child) == ("base", "lonely")
    assert pose.rotation == pytest.approx(B.rotation) and pose.translation == pytest.approx(B.translation)
