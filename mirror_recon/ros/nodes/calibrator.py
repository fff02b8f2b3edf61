"""The calibrator node: finds the camera and the display's poses from whatever is not known yet."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from mirror_recon.calibration.hand_eye import HandEye, solve_hand_eye
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.formats.calibration import read_calibration, read_camera, read_display_poses, write_calibration
from mirror_recon.files.formats.hand_eye import read_hand_eye, write_hand_eye
from mirror_recon.files.text import sha256
from mirror_recon.files.workspace import Flange, PartFolder, PoseNotes
from mirror_recon.pipeline import calibrate
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.ros.messages.camera_info import camera_message, camera_of
from mirror_recon.ros.messages.rig_frames import FrameNames, RigFrames
from mirror_recon.ros.messages.transforms import pose_message
from mirror_recon.ros.runtime.base import LATCHED, run
from mirror_recon.ros.runtime.collector import Collector
from mirror_recon.ros.runtime.matching import subscribe_as_published
from mirror_recon.ros.runtime.worker import Worker

_EXCLUSIVE = (
    ("calibration", ("camera", "use_camera_info", "display_poses")),
    ("hand_eye", ("camera", "use_camera_info", "display_poses")),
    ("camera", ("use_camera_info",)),
)
_READERS = {
    "calibration": read_calibration,
    "hand_eye": read_hand_eye,
    "camera": read_camera,
    "display_poses": read_display_poses,
}
_RECENT_PARTS = 10  # that are searched for the last rig. The latest may have failed before they had one

_Found = tuple[Calibration, HandEye | None, str]
"""The part's rig, the hand-eye solution if there is one, and in words where they came from."""


class CalibratorNode(Worker):
    """Publishes `camera_info`, `display_poses` and TF, and leaves the whole calibration in the part's folder."""

    def __init__(self) -> None:
        super().__init__("calibrator")
        if not self.settings.restored:  # a value that was set at run time fails a solve, and must not end the graph
            self._check_settings()
            for name, read in _READERS.items():  # now, and not after the poses have been captured
                if path := self.settings.path(name):
                    read(path)
        self._collector = Collector(self)
        self._frames = RigFrames(self, self.settings["tf_prefix"])
        self._camera = self.create_publisher(CameraInfo, "camera_info", LATCHED)
        self._poses = self.create_publisher(PoseArray, "display_poses", LATCHED)
        self._driver_info: CameraInfo | None = None
        subscribe_as_published(self, CameraInfo, "driver_camera_info", self._hear_driver, 1)
        self.offer_step("calibrate", self._calibrate)
        try:
            self._publish_what_is_known()
        except BadInputError as problem:
            self.warn([f"TF has to wait for the next solve. {problem}"])

    def _check_settings(self) -> None:
        for name, others in _EXCLUSIVE:
            for other in others:
                if self.settings[name] and self.settings[other]:
                    raise BadInputError(f"`{name}` already holds what `{other}` gives. Set only one of them.")

    def _calibrate(self) -> str:
        self._check_settings()
        part = self.workspace.part()
        notes = part.notes()
        flanges = [note.flange for note in notes if note.flange] if all(note.flange for note in notes) else []
        if not notes:
            raise BadInputError(f"{part.folder}: no pose has been captured. Call `capture` at each pose, or `scan`.")
        names = self._names(notes[0])
        rig, hand_eye, message = self._known(len(notes), flanges, names) or self._solved(part, flanges, names)
        write_calibration(part.rig, rig)
        if hand_eye:  # from which defects get their place in the base frame
            write_hand_eye(part.hand_eye, hand_eye)
        else:
            part.hand_eye.unlink(missing_ok=True)
        self._publish(names, rig, hand_eye)
        return message

    def _known(self, pose_count: int, flanges: list[Flange], names: FrameNames) -> _Found | None:
        """The rig from a file that was given, or from one that was kept."""
        calibration, hand_eye = self.settings.path("calibration"), self.settings.path("hand_eye")
        if self.settings["keep_calibration"] and not (calibration or hand_eye):
            calibration = _existing(self.workspace.calibration)
            hand_eye = _existing(self.workspace.hand_eye) if flanges else None
        if hand_eye and not self.settings["calibration"]:
            if not flanges:
                raise BadInputError(f"{hand_eye}: needs the flange's pose at each capture. Set `flange_frame`.")
            mount = read_hand_eye(hand_eye)
            rig = mount.calibration([flange.base_from_flange for flange in flanges])
            return rig, mount, f"The display's poses are from TF and {hand_eye}."
        if not calibration:
            return None
        rig = read_calibration(calibration)
        if len(rig.display_poses) != pose_count:
            raise BadInputError(
                f"{calibration}: has {len(rig.display_poses)} display poses, and {pose_count} were captured. Capture "
                "the same poses in the same order, or calibrate anew without `calibration` and `keep_calibration`."
            )
        mounts, message = self._saved_mounts(calibration, names), f"The rig is that of {calibration}."
        if flanges and not mounts:
            try:
                mounts = _labelled(solve_hand_eye(rig, [one.base_from_flange for one in flanges]), calibration, names)
            except (UndeterminedError, BadInputError) as problem:  # no warning: the measurement does not need it
                message += f" Its place in {names.base} is not known. {problem}"
        return rig, mounts, message

    def _saved_mounts(self, calibration: Path | None, names: FrameNames) -> HandEye | None:
        """The hand-eye solution that is given, or else one that was solved from this very calibration file."""
        if given := self.settings.path("hand_eye"):
            return read_hand_eye(given)
        if not calibration:
            return None
        files = [calibration.with_name(self.workspace.hand_eye.name), self.workspace.hand_eye]
        files += [part.hand_eye for part in self.workspace.parts()[: -_RECENT_PARTS - 1 : -1]]
        wanted = sha256(calibration), names.base
        for path in filter(Path.is_file, files):
            with suppress(BadInputError):
                mounts = read_hand_eye(path)
                if (mounts.statistics.get("calibration_sha256"), mounts.statistics.get("base_frame")) == wanted:
                    return mounts
        return None

    def _solved(self, part: PartFolder, flanges: list[Flange], names: FrameNames) -> _Found:
        found, poses = self._collector.collect(part), self.settings.path("display_poses")
        camera, warnings = self._intrinsics(found.image_size)
        rig = calibrate(
            found,
            method=self.settings["method"] or None,
            camera=camera,
            display_poses=read_display_poses(poses) if poses else None,
            progress=self.progress,
        )
        self.check_cancelled()
        hand_eye, message = None, f"Calibrated, with a focal length of {rig.camera.fx:.1f} px."
        try:
            hand_eye = solve_hand_eye(rig, [flange.base_from_flange for flange in flanges]) if flanges else None
        except (UndeterminedError, BadInputError) as problem:
            warnings.append(f"There is no hand-eye calibration. {problem}")
        self.workspace.forget_hand_eye()
        write_calibration(self.workspace.calibration, rig)
        if hand_eye:
            hand_eye = _labelled(hand_eye, self.workspace.calibration, names)
            write_hand_eye(self.workspace.hand_eye, hand_eye)
            warnings += [warning for warning in hand_eye.warnings if warning not in rig.warnings]
            message += f" The hand-eye calibration is in {self.workspace.hand_eye}."
        self.warn(warnings)
        return replace(rig, warnings=(*rig.warnings, *warnings)), hand_eye, message

    def _intrinsics(self, image_size: tuple[int, int]) -> tuple[Camera | None, list[str]]:
        """The camera if it is known, and warnings."""
        if path := self.settings.path("camera"):
            return read_camera(path), []
        if not self.settings["use_camera_info"]:
            return None, []
        topic = self.resolve_topic_name("driver_camera_info")
        if self._driver_info is None:
            raise BadInputError(f"{topic}: no CameraInfo came. Set `camera_info_topic` to the driver's topic.")
        camera = camera_of(self._driver_info, image_size, topic)
        return camera, [] if camera else [f"{topic}: the driver is uncalibrated, so the camera was estimated."]

    def _hear_driver(self, info: CameraInfo) -> None:
        self._driver_info = info

    def _names(self, notes: PoseNotes | None) -> FrameNames:
        """Those with which a pose was taken, as far as it has them."""
        camera = notes.camera_frame if notes else ""
        if notes and notes.flange:
            return FrameNames(camera, notes.flange.base_frame, notes.flange.flange_frame)
        return FrameNames(camera, self.settings["base_frame"], self.settings["flange_frame"])

    def _publish_what_is_known(self) -> None:
        """At the start: the last part's rig, whose cloud may still be shown, and the robot's mounts."""
        parts = self.workspace.parts()[-_RECENT_PARTS:]
        last = next((part for part in reversed(parts) if part.rig.is_file() and part.poses()), None)
        names = replace(self._names(None), camera=last.notes()[0].camera_frame if last else "")
        given = self.settings.path("calibration")
        mounts = self._saved_mounts(given or _existing(self.workspace.calibration), names)
        if not (mounts or given) and self.workspace.hand_eye.is_file():
            mounts = read_hand_eye(self.workspace.hand_eye)
        if last and last.notes()[0].flange and not names.flange:  # they were set on the capture node alone
            names = self._names(last.notes()[0])
        if mounts and not names.camera:
            names = replace(names, camera=str(mounts.statistics.get("camera_frame", "")))
        if last or mounts:
            self._publish(names, read_calibration(last.rig) if last else None, mounts)

    def _publish(self, names: FrameNames, rig: Calibration | None, mounts: HandEye | None) -> None:
        if rig:
            header = Header(stamp=self.get_clock().now().to_msg(), frame_id=names.camera)
            self._camera.publish(camera_message(rig.camera, header))
            self._poses.publish(PoseArray(header=header, poses=[pose_message(pose) for pose in rig.display_poses]))
        self._frames.publish(names, rig, mounts, self.settings["attach_camera"])


def _labelled(mounts: HandEye, calibration: Path, names: FrameNames) -> HandEye:
    """With what a later launch needs to tell that they belong to its calibration, and to publish them."""
    labels = {"calibration_sha256": sha256(calibration), "base_frame": names.base, "camera_frame": names.camera}
    return replace(mounts, statistics=mounts.statistics | labels)


def _existing(path: Path) -> Path | None:
    return path if path.exists() else None


def main() -> int:
    """Run the node."""
    return run(CalibratorNode)


if __name__ == "__main__":
    sys.exit(main())
