"""Two cells on one network, each driven through its action as a controller would."""

import json
from pathlib import Path

import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticStatus
from running import Cell, scene_of
from sensor_msgs.msg import JointState, PointCloud2

from mirror_recon.cell.simulated import CAMERA_FROM_BASE
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.yaml_file import write_yaml
from mirror_recon.ros.client import private_domain
from mirror_recon.ros.messages.transforms import TransformReader
from mirror_recon.ros.runtime.base import RELIABLE

Result = pytest.importorskip("mirror_recon_interfaces.action").Inspect.Result


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    """Both have a saved calibration. The first has a robot in TF and a dented part."""
    folder = tmp_path_factory.mktemp("cells")
    write_yaml(folder / "recipes/fine.yaml", {"format": 1, "defect_height_mm": 0.005})

    def cell(name, kind, **arguments):
        write_calibration(folder / name / "rig.yaml", scene_of(kind).calibration)
        arguments |= {"calibration": str(folder / name / "rig.yaml"), "recipes": str(folder / "recipes")}
        arguments |= {"trigger_service": "expose", "lag_frames": 0}  # so that a cell at rest costs nothing
        return Cell(kind, folder / name, {"namespace": name, "tf_prefix": f"{name}/", **arguments})

    with pytest.MonkeyPatch.context() as patch:
        for name, value in private_domain().items():
            patch.setenv(name, value)
        with cell("a", "simulated_arm", part="dented") as a, cell("b", "simulated", defect_height_mm=0.005) as b:
            yield a.ready(), b.ready()


def base_from_cloud(cell):
    """As a listener finds it that joins now."""
    frame, tree = cell.latched(PointCloud2, "points").header.frame_id, TransformReader(cell.node)
    cell.wait(lambda: tree.root(frame) == tree.root("a/mirror_recon_view") == "a/base_link", "TF to join the base")
    cell.wait(lambda: tree.root("b/mirror_recon_view") == "b/camera_link", "the other cell's own tree")
    return tree.lookup("a/base_link", frame)


def test_two_cells_judge_their_own_parts_side_by_side(cells):
    a, b = cells
    feedback = []
    goals = a.order("A-1", "fine", feedback=lambda *told: feedback.append(told)), b.order("B-1")
    busy = a.result(a.order("A-2"))
    assert (busy.error, busy.verdict, busy.folder) == (Result.BUSY, Result.NONE, "")
    bad, good = (cell.result(goal) for cell, goal in zip(cells, goals, strict=True))
    assert (bad.verdict, bad.error, good.verdict, good.error) == (Result.FAIL, 0, Result.PASS, 0)
    assert not good.defects and not good.warnings
    for cell, result, job in ((a, bad, ("A-1", "fine")), (b, good, ("B-1", ""))):
        stored = json.loads((Path(result.folder) / "inspection.json").read_text())
        assert Path(result.folder).parent == cell.workspace.folder and (stored["serial"], stored["recipe"]) == job
        told = cell.latched(DiagnosticStatus, "verdict")
        assert told.message == stored["verdict"] and ("serial", job[0]) in [(v.key, v.value) for v in told.values]

    a.wait(lambda: feedback[-1] == ("Done", 1.0) and goals[0].status == GoalStatus.STATUS_SUCCEEDED, "the end")
    a.wait((Path(bad.folder) / "report.html").exists, "the report to follow")
    shares = [share for _, share in feedback]
    assert shares == sorted(shares) and len(set(shares)) > 10 and "Photographing pose_3" in dict(feedback)

    (dent,) = bad.defects
    assert (dent.kind, dent.rejects, dent.frame_id) == ("dent", True, "a/camera_optical_frame")
    assert dent.height == pytest.approx(-12e-6, rel=0.3)
    in_camera, in_base = ([point.x, point.y, point.z] for point in (dent.position, dent.position_base))
    assert in_base == pytest.approx(CAMERA_FROM_BASE.inverse().apply(in_camera), abs=1e-4)
    assert base_from_cloud(a).apply(in_camera) == pytest.approx(in_base, abs=1e-6)
    a.restart("calibrator")
    assert base_from_cloud(a).apply(in_camera) == pytest.approx(in_base, abs=1e-6)

    assert "Verdict: fail" in a.call("solve")  # by the goal's recipe still, as the parameters set no limit


def test_each_refusal_has_its_number_and_no_verdict(cells):
    cell = cells[1]
    result = cell.result(goal := cell.order("B-2", "coarse"))
    assert (result.error, result.verdict) == (Result.BAD_SETTINGS, Result.NONE) and "one of fine" in result.message
    cell.wait(lambda: goal.status == GoalStatus.STATUS_ABORTED, "the status")
    cell.set("capture", reserve_gb=1e6)
    result = cell.result(cell.order("B-2"))
    cell.set("capture", reserve_gb=0.0)
    assert (result.error, result.folder) == (Result.STORAGE_FAILED, "") and "GB free" in result.message


def test_cancelling_stops_the_arm(cells):
    cell = cells[1]
    states = cell.listen(JointState, "joint_states", RELIABLE)
    start = cell.wait(lambda: states, "the arm")[-1].position[2]
    cell.set("capture", joint_speed=0.002)
    goal = cell.order("B-3")
    cell.wait(lambda: states[-1].position[2] < start - 1e-4, "the arm to move")
    goal.cancel_goal_async()
    assert cell.result(goal).error == Result.CANCELLED
    cell.wait(lambda: goal.status == GoalStatus.STATUS_CANCELED, "the status")
    cell.wait(lambda: len(states) > 10 and states[-1].position == states[-10].position, "the arm to stop")
    assert states[-1].position[2] > 0.25
    cell.set("capture", joint_speed=2.0)


def test_a_goal_that_dies_with_the_capture_node_is_aborted_and_can_be_resumed(cells):
    cell = cells[1]
    cell.set("capture", output_limit_gb=0.001, joint_positions=cell.specs[0].parameters["joint_positions"])
    goal = cell.order("B-4", "fine")
    cell.await_stage("Photographing pose_1")
    cell.nodes.processes["capture"].kill()
    cell.wait(lambda: goal.status == GoalStatus.STATUS_ABORTED, "the status, without being asked for")
    lost = cell.result(goal)
    assert (lost.error, lost.verdict) == (Result.SCAN_LOST, Result.NONE) and "'B-4'" in lost.message
    told = {entry.key: entry.value for entry in cell.latched(DiagnosticStatus, "verdict").values}
    assert (told["serial"], told["error"], told["folder"]) == ("B-4", str(Result.SCAN_LOST), lost.folder)

    resumed = cell.result(cell.order("B-4", "fine", resume=True))
    assert (resumed.verdict, resumed.folder) == (Result.PASS, lost.folder) and "Resumed after" in resumed.message
    assert len(resumed.warnings) == 1 and "may exceed `output_limit_gb`" in resumed.warnings[0]
