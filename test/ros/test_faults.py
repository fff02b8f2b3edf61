"""Nodes that die, disks that fill, devices that go silent, and operators who cancel."""

import resource

import pytest
from action_msgs.srv import CancelGoal
from running import MEASURING, scene_of, true_rig
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from mirror_recon.errors import BadInputError
from mirror_recon.ros.runtime.base import RELIABLE


def limit_files(cell, node, size):
    resource.prlimit(cell.nodes.processes[node].pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_scan_outlives_every_node(start, tmp_path):
    cell = start("simulated", only=MEASURING, display_poses=true_rig(tmp_path)).ready()
    cell.send("scan")
    cell.await_stage("Photographing pose_1")
    part = cell.workspace.part()
    first = part.notes()[0].stamp
    cell.restart("capture")
    assert len(part.poses()) == 1 and not part.solved

    resumed = cell.send("scan")
    cell.await_stage("Photographing pose_1")
    cell.nodes.processes["simulator"].kill()
    cell.await_stage("Photographing pose_2")
    for node in ("decoder", "reconstructor"):
        cell.nodes.processes[node].kill()
    cell.wait(lambda: cell.status["calibrator"]["state"] == "calibrate" or resumed.done(), "the calibration")
    cell.restart("calibrator")
    reply = cell.reply(resumed)
    assert reply.success and "Resumed after 1 of 3 poses" in reply.message, reply.message
    assert part.notes()[0].stamp == first
    assert sorted(path.name for path in part.capture.iterdir()) == ["capture.yaml", "pose_0", "pose_1", "pose_2"]
    assert cell.errors(scene_of()).form_m < 10e-6


def test_a_full_disk_loses_no_finished_pose_and_leaves_no_half_result(start, tmp_path):
    cell = start("simulated", only=MEASURING, calibration=true_rig(tmp_path)).ready()
    part, scan = cell.workspace.part(), cell.send("scan")
    cell.await_stage("Photographing pose_1")
    limit_files(cell, "capture", 5000)
    assert "cannot be written" in cell.reply(scan).message
    assert sorted(path.name for path in part.capture.iterdir()) == ["capture.yaml", "pose_0"]

    limit_files(cell, "capture", resource.RLIM_INFINITY)
    limit_files(cell, "reconstructor", 500_000)
    assert "cannot be written" in cell.failure("scan")
    assert sorted(path.name for path in part.folder.iterdir()) == ["capture", "job.json", "rig.yaml"]

    limit_files(cell, "reconstructor", resource.RLIM_INFINITY)
    assert "Resumed after 3 of 3 poses" in cell.call("scan")
    assert part.solved and cell.errors(scene_of()).form_m < 2e-6


def test_cancel_stops_the_arm_and_the_capture_and_a_silent_camera_is_named(start):
    cell = start("simulated", only=["simulator", "capture", "decoder"], joint_speed=0.002).ready()
    states, part = cell.listen(JointState, "/joint_states", RELIABLE), cell.workspace.part()
    scan = cell.send("scan")
    cell.wait(lambda: states and states[-1].position[2] < 0.2999, "the arm to move")
    assert "`scan` is still running" in cell.failure("capture")
    assert cell.call("cancel") == "Stopped `scan`."
    assert "Cancelled" in cell.reply(scan).message
    cell.wait(lambda: len(states) > 10 and states[-1].position == states[-10].position, "the arm to stop")
    assert states[-1].position[2] > 0.25
    assert cell.status["capture"]["arm"] == "/mirror_recon/follow_joint_trajectory"

    cell.call("capture")
    capture = cell.send("capture")
    cell.await_stage("Photographing pose_1")
    cell.call("cancel")
    assert not cell.reply(capture).success and len(part.poses()) == 1
    assert "poses that this scan did not take" in cell.failure("scan")

    cell.set("simulator", drop_rate=1.0)
    cell.set("capture", timeout=2.0)
    assert "/mirror_recon/image: no frame came" in cell.failure("capture")
    assert "part_0002" in cell.call("reset") and len(part.poses()) == 1


def test_a_move_that_the_controller_ends_is_known_at_once_and_waypoints_are_kept_to(start):
    cell = start("simulated", only=["simulator", "capture", "decoder"], joint_speed=0.002, timeout=500.0).ready()
    states, own = cell.listen(JointState, "/joint_states", RELIABLE), cell.specs[0].parameters
    other = cell.node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
    canceller = "follow_joint_trajectory/_action/cancel_goal"
    home = JointTrajectoryPoint(positions=[0.0, 0.0, 0.3, 0.0, 0.0, 0.0])
    for interfere, message in (
        (lambda: cell.send(canceller, CancelGoal), "cancelled at the controller"),
        (lambda: other.publish(JointTrajectory(joint_names=own["joint_names"], points=[home])), "aborted the move"),
    ):
        cell.wait(lambda: len(states) > 5 and states[-1].position == states[-5].position, "the arm to rest")
        scan, height = cell.send("scan"), states[-1].position[2]
        cell.wait(lambda height=height: states[-1].position[2] < height, "the arm to move")
        interfere()
        assert message in cell.reply(scan, 60).message
    cell.set("capture", joint_names=["slide_x"], joint_positions=[0.1])
    assert "follow_joint_trajectory: the controller rejected the move" in cell.reply(cell.send("scan"), 60).message

    rows = [
        [*home.positions],
        [0.05, 0.0, 0.3, 0.0, 0.0, 0.0],
        own["joint_positions"][:6],
        [0.0, 0.1, 0.3, 0.0, 0.0, 0.0],
    ]
    flat = [value for row in rows for value in row]
    cell.set("capture", joint_names=own["joint_names"], joint_positions=flat, waypoints=[0, 1, 3], joint_speed=2.0)
    cell.set("capture", use_action=False)
    cell.set("simulator", speed_scaling=0.25)
    commands = cell.listen(JointTrajectory, "joint_trajectory", RELIABLE)
    cell.wait(lambda: other.get_subscription_count() == 2, "the listener")
    cell.send("scan")
    cell.wait(lambda: list(states[-1].position) == rows[3], "the arm to park")
    assert [list(command.points[0].positions) for command in commands if command.points[0].velocities][:3] == rows[:3]
    assert len(cell.workspace.part().poses()) == 1


def test_without_a_list_a_display_or_a_working_arm(start):
    cell = start("cell", only=["capture"], timeout=3.0).ready()
    commands = cell.listen(JointTrajectory, "joint_trajectory", RELIABLE)
    assert "the arm is not moved" in cell.failure("scan")
    assert "/mirror_recon/pattern_shown: the display did not confirm" in cell.failure("capture")
    assert not commands

    stuck = cell.node.create_publisher(JointState, "/joint_states", RELIABLE)
    for name in ("elbow", "gripper", "shoulder"):
        state = JointState(header=Header(), name=[name], position=[0.0])
        cell.node.create_timer(0.02, lambda state=state: stuck.publish(state))
    cell.set("capture", joint_names=["shoulder", "elbow"], joint_positions=[0.5, 0.25], timeout=6.0)
    assert "did not arrive; a joint is 0.5 from its goal" in cell.failure("scan")
    cell.wait(lambda: len(commands) == 2, "the command to stop")
    assert [list(command.points[0].positions) for command in commands] == [[0.5, 0.25], [0, 0]]
    assert commands[0].joint_names == ["shoulder", "elbow"]


def test_a_node_that_refuses_its_files_ends_the_graph(start, tmp_path, capfd):
    cell = start("cell", only=["calibrator"], camera=str(tmp_path / "missing.yaml"))
    with pytest.raises(BadInputError, match="calibrator node ended with status 2"):
        cell.ready()
    text = capfd.readouterr().err
    assert "missing.yaml: cannot be read" in text and "Traceback" not in text
