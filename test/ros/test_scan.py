"""Whole scans of the simulated cell."""

import json
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseArray
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from running import MEASURING, cloud_grid, scene_of, true_rig
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from mirror_recon.calibration.hand_eye import HandEye
from mirror_recon.cell.simulated import CAMERA_FROM_BASE, flange_from_display
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.folder import read_capture
from mirror_recon.files.formats.calibration import read_calibration
from mirror_recon.files.formats.hand_eye import read_base_from_camera, read_hand_eye, write_hand_eye
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.pipeline import decode_saved_pose
from mirror_recon.ros.messages.images import to_array
from mirror_recon.ros.messages.transforms import TransformReader, pose_of
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.settings import settings_of
from mirror_recon.simulation.scenes import freeform_height


def parents(cell, *awaited):
    """Each frame's parents and last transform, as a listener that joins now hears them."""
    static = cell.listen(TFMessage, "/tf_static", QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL))
    moving = cell.listen(TFMessage, "/tf", RELIABLE)

    def edges():
        return [edge for message in static + moving for edge in message.transforms]

    cell.wait(lambda: {*awaited, "tool0", "camera_optical_frame"} <= {edge.child_frame_id for edge in edges()}, "TF")
    found = {edge.child_frame_id: edge for edge in edges()}
    assert all(edge.header.frame_id == found[edge.child_frame_id].header.frame_id for edge in edges())
    return {child: (edge.header.frame_id, pose_of(edge.transform)) for child, edge in found.items()}


def test_a_late_best_effort_camera_that_loses_frames_and_a_late_subscriber(start):
    cell, scene = start("simulated", only=MEASURING, lag_frames=5, drop_rate=0.1, best_effort=True), scene_of()
    poses = cell.ready().listen(Image, "correspondences", RELIABLE)
    assert "by the surface method" in cell.call("scan")

    error = cell.errors(scene)
    assert error.form_m < 10e-6 and error.position_m < 0.005 and error.coverage > 0.85 and error.invented < 0.01
    cloud = cell.latched(PointCloud2, "points")
    assert [field.name for field in cloud.fields] == ["x", "y", "z", "normal_x", "normal_y", "normal_z", "sigma"]
    assert (cloud.width, cloud.height, cloud.header.frame_id) == (240, 180, "camera_optical_frame")
    assert np.isnan(cloud_grid(cloud)[0, 0]).all()
    assert cell.latched(CameraInfo, "camera_info").k[0] == pytest.approx(scene.camera.fx, rel=0.01)
    assert len(cell.latched(Marker, "mesh").points) > 3000
    tree = parents(cell, "mirror_recon_display_2")
    for index, pose in enumerate(cell.latched(PoseArray, "display_poses").poses):
        parent, from_tf = tree[f"mirror_recon_display_{index}"]
        assert parent == "camera_optical_frame"
        assert from_tf.translation == pytest.approx(pose_of(pose).translation)
        assert from_tf.translation == pytest.approx(scene.display_poses[index].translation, abs=0.005)
    assert int(cell.status["capture"]["lag_frames"]) >= 3  # five, less those that were lost

    part = cell.workspace.part()
    saved = read_capture(part.capture)
    assert [message.encoding for message in poses] == ["32FC3"] * 3
    again = decode_saved_pose(saved, saved.poses[1])
    np.testing.assert_allclose(to_array(poses[1]), again.image, rtol=3e-7)  # float32's rounding
    assert json.loads((part.folder / "report.json").read_text())["statistics"]["display_size_source"] == "given"


def test_a_flat_part_is_undetermined_and_its_capture_serves_once_the_rig_is_known(start, tmp_path):
    cell = start("simulated", only=MEASURING, part="flat", set_up=True).ready()
    advice, views = cell.listen(String, "set_up_advice", RELIABLE), cell.listen(Image, "set_up_view", RELIABLE)
    assert "no pose has been captured" in cell.failure("solve")
    for expected in ("Good: ", "1 pose taken", "2 poses taken"):
        cell.wait(lambda expected=expected: advice and advice[-1].data.startswith(expected), expected)
        assert "pixels see the display" in cell.call("capture")
    cell.wait(lambda: advice[-1].data.startswith("Enough: 3 poses") and len(views) > 8, "enough poses")
    stamps = [view.header.stamp.sec + view.header.stamp.nanosec / 1e9 for view in views]
    assert views[-1].encoding == "rgb8" and np.median(np.diff(stamps)) < 0.5
    cell.set("capture", set_up=False)
    cell.wait(lambda: not to_array(cell.latched(Image, "pattern")).any(), "a black screen")
    message, part = cell.failure("solve"), cell.workspace.part()
    assert "flat" in message.replace(str(part.capture), "") and f"kept in {part.capture}" in message
    assert len(part.poses()) == 3 and not part.solved

    cell.set("calibrator", calibration=true_rig(tmp_path))
    cell.call("solve")
    assert cell.errors(scene_of(part="flat")).form_m < 2e-6


def test_hand_eye_then_a_flat_part_from_tf(start):
    cell, scene = start("simulated_arm", only=MEASURING).ready(), scene_of("simulated_arm", "flat")
    assert "hand-eye calibration is in" in cell.call("scan")
    hand_eye = read_hand_eye(cell.workspace.hand_eye)
    assert hand_eye.flange_from_display.translation == pytest.approx(
        flange_from_display(scene.display).translation, abs=0.002
    )

    cell.set("simulator", part="flat")
    cell.set("capture", joint_positions=cell.specs[0].parameters["joint_positions"][6:])
    assert "poses are from TF" in cell.call("scan")
    error = cell.errors(scene)
    assert cell.workspace.part().folder.name == "part_0002"
    assert error.form_m < 20e-6 and error.position_m < 0.005
    assert read_base_from_camera(cell.workspace.part().folder).angle == pytest.approx(hand_eye.base_from_camera.angle)

    cell.restart("calibrator")
    tree = parents(cell, "mirror_recon_display", "camera_link", "mirror_recon_view")
    assert [tree[frame][0] for frame in ("camera_optical_frame", "camera_link", "mirror_recon_display")] == [
        "camera_link",
        "base_link",
        "tool0",
    ]
    base_from_camera = tree["camera_link"][1] @ tree["camera_optical_frame"][1]
    assert base_from_camera.translation == pytest.approx(CAMERA_FROM_BASE.inverse().translation, abs=0.005)


def test_a_given_hand_eye_calibration_is_in_tf_before_any_part(start, tmp_path):
    scene, base_from_camera = scene_of(), CAMERA_FROM_BASE.inverse()
    mounts = HandEye(flange_from_display(scene.display), base_from_camera, scene.camera)
    mounts = replace(mounts, covariance=None, statistics={"camera_frame": "their_camera"})
    write_hand_eye(tmp_path / "mounts.yaml", mounts)
    cell = start("cell", only=["calibrator"], hand_eye=str(tmp_path / "mounts.yaml"), flange_frame="tool0")
    tree = TransformReader(cell.node)
    cell.wait(lambda: tree.parent("their_camera"), "TF")
    assert tree.lookup("base_link", "their_camera").translation == pytest.approx(base_from_camera.translation)
    assert tree.parent("mirror_recon_display") == "tool0"


def test_a_triggered_camera_with_averaging_and_known_intrinsics_and_poses(start, tmp_path):
    known = {"use_camera_info": True, "display_poses": true_rig(tmp_path)}
    cell = start("simulated", only=MEASURING, trigger_service="/camera/trigger", average=2, **known)
    cell.ready().call("scan")
    scene, part = scene_of(), cell.workspace.part()
    assert read_calibration(part.rig).camera == scene.camera
    assert next(read_capture(part.capture).photographs(part.poses()[0])).dtype == np.uint16
    assert cell.errors(scene).form_m < 10e-6


def test_part_follows_part_after_one_calibration(start, tmp_path):
    mesh = height_field_mesh(freeform_height, (0.2, 0.14), 0.001)
    write_mesh(tmp_path / "nominal.ply", mesh.vertices, mesh.faces)
    settings = {"nominal": str(tmp_path / "nominal.ply"), "nominal_unit": "m", "tolerance_mm": 0.05}
    cell = start("simulated", keep_calibration=True, camera=true_rig(tmp_path), **settings).ready()
    assert "Verdict: pass" in cell.call("scan")
    deviation = cell.latched(PointCloud2, "deviation")
    assert deviation.fields[4].name == "deviation"
    assert np.nanpercentile(np.abs(cloud_grid(deviation)[..., 4]), 99) < 50e-6

    cell.set("simulator", part="dented")
    cell.set("inspector", defect_height_mm=0.005)
    assert "The rig is that of" in cell.call("scan")
    verdict = cell.latched(DiagnosticStatus, "verdict")
    assert (verdict.name, verdict.message) == ("part_0002", "fail")
    markers = cell.latched(MarkerArray, "defects").markers
    assert [marker.ns for marker in markers] == ["", "verdict", "defects", "labels"]
    assert json.loads((cell.workspace.folder / "latest/inspection.json").read_text())["verdict"] == "fail"

    for node in (spec.name for spec in cell.specs):
        request = DescribeParameters.Request(names=[setting.name for setting in settings_of(node)])
        descriptors = cell.reply(cell.send(f"{node}/describe_parameters", DescribeParameters, request)).descriptors
        for setting, descriptor in zip(settings_of(node), descriptors, strict=True):
            ranged = bool(descriptor.integer_range or descriptor.floating_point_range)
            assert descriptor.description and ranged == (type(setting.default) in (int, float))
    for wrong in ({"average": 0}, {"patterns": "dots"}, {"output": "elsewhere"}):
        with pytest.raises(BadInputError):
            cell.set("capture", **wrong)
