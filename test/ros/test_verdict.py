"""The reply, the topic and inspection.json tell one verdict, and it is that of the part in the cell."""

import json
import resource
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from running import Cell, scene_of
from sensor_msgs.msg import Image
from visualization_msgs.msg import MarkerArray

from mirror_recon.files.formats.calibration import read_calibration, write_calibration
from mirror_recon.files.results.folder import read_result, write_verdict
from mirror_recon.files.results.stored_verdict import withdraw_verdict
from mirror_recon.files.yaml_file import write_yaml
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.pipeline import decode_capture, inspect, measure
from mirror_recon.ros.client import private_domain
from mirror_recon.ros.messages.images import to_array

WARNING = "The rig was bumped on Monday."


@pytest.fixture(scope="module")
def running_cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verdict")
    write_calibration(folder / "rig.yaml", replace(scene_of().calibration, warnings=(WARNING,)))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in private_domain().items():
            patch.setenv(name, value)
        with Cell("simulated", folder, {"calibration": str(folder / "rig.yaml"), "defect_height_mm": 0.005}) as cell:
            cell.verdicts = cell.ready().listen(DiagnosticStatus, "verdict")
            yield cell


@pytest.fixture
def cell(running_cell):
    """With a part that has just passed."""
    cell = running_cell
    cell.set("simulator", part="freeform")
    cell.set("inspector", nominal="")
    cell.set("capture", recipe="", serial="")
    again = cell.workspace.part().solved and getattr(cell, "sound", None) == cell.workspace.part()
    assert told(cell, cell.call("solve" if again else "scan")) == "pass"
    cell.wait(lambda: cell.status["capture"]["state"] == "idle", "/diagnostics to catch up")
    cell.sound = cell.workspace.part()
    return cell


def values(status, key):
    return [entry.value for entry in status.values if entry.key == key]


def told(cell, reply):
    """The verdict, once a listener, a late subscriber, the reply and the file are seen to agree on it."""
    status, folder = cell.latched(DiagnosticStatus, "verdict"), cell.workspace.part().folder
    cell.wait(lambda: cell.verdicts and cell.verdicts[-1] == status, "the listener")
    if status.message == "none":
        assert (status.name, status.level) == ("", DiagnosticStatus.STALE)
        assert "Verdict:" not in reply and not (folder / "inspection.json").exists()
        assert not (folder / "report.html").exists() or "Not inspected" in (folder / "report.html").read_text()
        return "none"
    stored = json.loads((folder / "inspection.json").read_text())
    assert (status.name, status.message) == (folder.name, stored["verdict"])
    assert (values(status, "reason"), values(status, "warning")) == (stored["reasons"], stored["warnings"])
    assert WARNING in stored["warnings"] and all(reply.count(warning) == 1 for warning in stored["warnings"])
    assert " ".join([f"Verdict: {status.message}.", *stored["reasons"]]) in reply
    assert f"<strong>{status.message}</strong>" in (folder / "report.html").read_text("utf-8")
    return status.message


def stop_in(cell, stage):
    scan = cell.send("scan")
    cell.await_stage(stage)
    assert cell.latched(DiagnosticStatus, "verdict").message == "none"
    cell.call("cancel")
    assert told(cell, cell.reply(scan).message) == "none"


def test_the_scan_gives_the_record_and_the_verdict_of_the_command(cell):
    part = cell.workspace.part()
    direct, stored = measure(decode_capture(part.capture), read_calibration(part.rig)), read_result(part.folder)
    np.testing.assert_allclose(stored.points, direct.points, atol=1e-8)
    np.testing.assert_array_equal(stored.record.status, direct.record.status)
    assert (stored.warnings, stored.doubts) == (direct.warnings, direct.doubts)
    assert tuple(values(cell.verdicts[-1], "reason")) == inspect(direct, defect_height=5e-6).reasons
    for name in ("brightness", "contrast"):
        expected = getattr(direct.record, name)
        np.testing.assert_allclose(getattr(stored.record, name), expected, rtol=2e-3)  # float16's rounding
        np.testing.assert_allclose(to_array(cell.latched(Image, name)), expected.max(0), rtol=2e-3)
    measured = (to_array(cell.latched(Image, "status")) == Status.MEASURED.colour).all(-1)
    assert np.count_nonzero(measured) == len(direct.points)


def test_a_page_that_follows_is_not_written_once_its_verdict_is_withdrawn(cell, tmp_path):
    measurement = read_result(cell.workspace.part().folder)
    (tmp_path / "report.html").write_text("an older verdict")
    write_page = write_verdict(tmp_path, measurement, inspect(measurement))
    assert [path.name for path in tmp_path.iterdir()] == ["inspection.json"]
    withdraw_verdict(tmp_path)
    write_page()
    assert not list(tmp_path.iterdir())


def test_a_nominal_that_is_not_there(cell):
    markers = cell.listen(MarkerArray, "defects")
    cell.wait(lambda: markers and markers[-1].markers[1].text == "PASS", "the banner")
    cell.set("inspector", nominal="nope.stl")
    reply = cell.call("solve")
    assert "There is no verdict" in reply and told(cell, reply) == "none"
    assert "nope.stl: cannot be read" in values(cell.verdicts[-1], "reason")[0]
    assert "Not inspected" in (cell.workspace.part().folder / "report.html").read_text("utf-8")
    cell.wait(lambda: len(markers[-1].markers) == 1, "the banner to go")


def test_a_recipe_gives_the_poses_and_the_limits_and_a_bad_one_is_refused_before_the_arm_moves(cell, tmp_path):
    own = {key: cell.specs[0].parameters[key] for key in ("joint_names", "joint_positions")}
    write_yaml(tmp_path / "cover.yaml", {"format": 1, "tolerance_mm": 0.02, **own})
    (tmp_path / "bad.yaml").write_text("tolerance: 1")
    cell.set("capture", recipes=str(tmp_path), recipe="bad", serial="=1+1", joint_positions=own["joint_positions"][6:])
    part = cell.workspace.part()
    assert "`tolerance` is not known" in cell.failure("scan") and cell.workspace.part() == part
    cell.set("capture", recipe="cover")
    reply = cell.call("scan")
    cell.set("capture", joint_positions=own["joint_positions"])
    assert told(cell, reply) == "undecided" and "no nominal to which the tolerance could apply" in reply
    stored = json.loads((cell.workspace.part().folder / "inspection.json").read_text())
    assert (stored["serial"], stored["recipe"], len(cell.workspace.part().poses())) == ("=1+1", "cover", 3)
    cell.sound = cell.workspace.part()


@pytest.mark.parametrize("node", ["calibrator", "inspector"])
def test_a_node_that_cannot_write(cell, node):
    process = cell.nodes.processes[node].pid
    resource.prlimit(process, resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
    reply = cell.reply(cell.send("solve")).message
    resource.prlimit(process, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert "cannot be written" in reply and told(cell, reply) == "none"


def test_a_solve_that_waits_for_a_dead_inspector_and_is_cancelled(cell):
    cell.idle = lambda: None  # nothing starts it again
    run = cell.status["inspector"]["run"]
    cell.nodes.processes["inspector"].kill()
    solve = cell.send("solve")
    cell.await_stage("Inspecting")
    assert told(cell, "") == "none"
    cell.call("cancel")
    assert told(cell, cell.reply(solve).message) == "none"
    cell.idle = cell.nodes.revive
    cell.wait(lambda: cell.status["inspector"]["run"] != run, "a new inspector")


def test_a_part_that_is_swapped_during_a_stop_is_scanned_anew(cell):
    stop_in(cell, "Photographing pose_2")
    sound = cell.workspace.part()
    stamps = [notes.stamp for notes in sound.notes()]
    cell.set("simulator", part="dented")
    reply = cell.call("scan")
    assert "The part is another one" in reply and f"stay in {sound.capture}" in reply and "Resumed" not in reply
    assert told(cell, reply) == "fail"
    assert [notes.stamp for notes in sound.notes()] == stamps and len(stamps) == 2 and not sound.solved
    assert min(notes.stamp for notes in cell.workspace.part().notes()) > max(stamps)

    assert told(cell, cell.call("reset")) == "none"


def test_what_was_set_at_run_time_outlasts_a_restart_even_if_it_is_wrong(cell):
    cell.set("inspector", nominal="gone.stl", min_coverage=1.0)
    cell.restart("inspector")
    reply = cell.call("solve")
    assert "gone.stl: cannot be read" in reply and told(cell, reply) == "none"
    cell.set("inspector", min_coverage=0.5)


def test_a_mirroring_is_undone(cell):
    cell.set("capture", mirrored="display-x")
    message = cell.failure("solve")
    cell.set("capture", mirrored="")
    assert "--mirrored display-x" in message  # which would undo the undoing


def test_verify_tells_whether_the_error_bars_held_on_a_reference(cell):
    assert "did not hold" in cell.failure("reconstructor/verify")
    cell.set("simulator", part="flat")
    cell.call("scan")
    assert "The error bars held." in cell.call("reconstructor/verify")
