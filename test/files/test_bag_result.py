from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.library import message_types
from mirror_recon.files.bag.result import write_result_bag
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.pipeline import measure
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

rosbag2 = pytest.importorskip("rosbags.rosbag2")


@pytest.fixture(scope="module")
def measurement():
    scene = bench_scene(image_size=(80, 60))
    found = measure(trace(scene).observed(1e-5, np.random.default_rng(0)), scene.calibration)
    by_pose = np.ones((3, 60, 80), np.float16) * np.float16([0.5, 1, 0])[:, None, None]
    return replace(found, record=replace(found.record, brightness=200 * by_pose, contrast=by_pose / 2))


def first_messages(path):
    """The connection and the bytes of each topic."""
    with rosbag2.Reader(path) as reader:
        assert reader.duration > 5e9
        return {connection.topic: (connection, bytes(data)) for connection, _, data in reader.messages()}


@pytest.mark.parametrize("file", ["", "result.mcap"])
def test_the_bag_holds_the_latched_cloud_and_its_frames(tmp_path, measurement, file):
    write_result_bag(tmp_path / "bag", measurement, frame="eye")
    topics, store = first_messages(tmp_path / "bag" / file), message_types()
    for connection, _ in topics.values():
        (qos,) = connection.ext.offered_qos_profiles
        assert (qos.durability.name, qos.reliability.name) == ("TRANSIENT_LOCAL", "RELIABLE")
    messages = {topic: store.deserialize_cdr(data, link.msgtype) for topic, (link, data) in topics.items()}
    cloud = messages["/mirror_recon/points"]
    grid = np.frombuffer(cloud.data, "<f4").reshape(60, 80, -1)
    u, v = measurement.pixels.astype(int).T
    np.testing.assert_allclose(grid[v, u, :3], measurement.points, rtol=1e-6)
    assert np.isfinite(grid[..., 0]).sum() == len(u)
    frames = {edge.child_frame_id: edge for edge in messages["/tf_static"].transforms}
    assert frames["mirror_recon_view"].header.frame_id == cloud.header.frame_id == "eye"
    last = measurement.calibration.display_poses[2]
    assert frames["mirror_recon_display_2"].transform.translation.z == last.translation[2]
    status = messages["/mirror_recon/status"]
    colours = status.data.reshape(status.height, status.width, 3)
    assert status.encoding == "rgb8" and np.array_equal(
        (colours == Status.MEASURED.colour).all(-1), np.isfinite(grid[..., 0])
    )
    for name, highest in (("brightness", 200), ("contrast", 0.5)):
        image = messages[f"/mirror_recon/{name}"]
        assert (image.encoding, image.step) == ("32FC1", 320) and (image.data.view("<f4") == highest).all()
    assert len(messages["/mirror_recon/mesh"].points) > len(u)


def test_real_ros_reads_every_message(tmp_path, measurement):
    serialization = pytest.importorskip("rclpy.serialization")
    write_result_bag(tmp_path, measurement)
    store = message_types()
    for connection, data in first_messages(tmp_path).values():
        package, _, name = connection.msgtype.split("/")
        message = serialization.deserialize_message(data, getattr(pytest.importorskip(f"{package}.msg"), name))
        again = store.deserialize_cdr(serialization.serialize_message(message), connection.msgtype)
        assert bytes(store.serialize_cdr(again, connection.msgtype)) == data


def test_an_earlier_bag_is_replaced_only_when_asked(tmp_path, measurement):
    write_result_bag(tmp_path, measurement, frame="old_frame")
    with pytest.raises(BadInputError, match="--overwrite"):
        write_result_bag(tmp_path, measurement)
    write_result_bag(tmp_path, measurement, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["metadata.yaml", "result.mcap"]
    assert b"old_frame" not in (tmp_path / "result.mcap").read_bytes()
