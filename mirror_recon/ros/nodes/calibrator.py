"""The calibrator node: finds the camera and the display's poses from whatever is not known yet."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path

from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from mirror_recon.calibration.hand_eye import HandEye, solve_hand_eye
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.formats.calibration import read_calibration, read_camera, read_display_poses, write_calibration
from mirror_recon.files.formats.hand_eye import read_hand_eye, write_hand_eye
from mirror_recon.files.workspace import Flange, PartFolder
from mirror_recon.pipeline import calibrate
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.ros.messages.camera_info import camera_message, camera_of
from mirror_recon.ros.messages.transforms import Edge, StaticTransforms, TransformReader, pose_message
from mirror_recon.ros.runtime.base import LATCHED, run
from mirror_recon.ros.runtime.collector import Collector
from mirror_recon.ros.runtime.matching import subscribe_as_published
from mirror_recon.ros.runtime.worker import Worker
from mirror_recon.surface.viewing import rig_frames

_EXCLUSIVE = (
    ("calibration", ("hand_eye", "camera", "use_camera_info", "display_poses")),
    ("hand_eye", ("camera", "use_camera_info", "display_poses")),
    ("camera", ("use_camera_info",)),
)
_READERS = {
    "calibration": read_calibration,
    "hand_eye": read_hand_eye,
    "camera": read_camera,
    "display_poses": read_display_poses,
}

_Found = tuple[Calibration, HandEye | None, str]
"""The part's rig, the hand-eye solution if there is one, and in words where they came from."""


class CalibratorNode(Worker):
    """Publishes `camera_info`, `display_poses` and TF, and leaves the whole calibration in the part's folder."""

    def __init__(self) -> None:
        super().__init__("calibrator")
        self._check_settings()
        for name, read in _READERS.items():  # now, and not after the poses have been captured
            if path := self.settings.path(name):
                read(path)
        self._collector = Collector(self)
        self._tree, self._transforms = TransformReader(self), StaticTransforms(self)
        self._camera = self.create_publisher(CameraInfo, "camera_info", LATCHED)
        self._poses = self.create_publisher(PoseArray, "display_poses", LATCHED)
        self._driver_info: CameraInfo | None = None
        subscribe_as_published(self, CameraInfo, "driver_camera_info", self._hear_driver, 1)
        self.offer_step("calibrate", self._calibrate)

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
        rig, hand_eye, message = self._known(len(notes), flanges) or self._solved(part, flanges)
        write_calibration(part.rig, rig)
        mounts = part.folder / self.workspace.hand_eye.name  # from which defects get their place in the base frame
        if hand_eye:
            write_hand_eye(mounts, hand_eye)
        else:
            mounts.unlink(missing_ok=True)
        self._publish(rig, notes[0].camera_frame, hand_eye, flanges)
        return message

    def _known(self, pose_count: int, flanges: list[Flange]) -> _Found | None:
        """The rig from a file that was given, or from one that was kept."""
        calibration, hand_eye = self.settings.path("calibration"), self.settings.path("hand_eye")
        if self.settings["keep_calibration"] and not (calibration or hand_eye):
            calibration = _existing(self.workspace.calibration)
            hand_eye = _existing(self.workspace.hand_eye) if flanges else None
        if hand_eye:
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
        return rig, None, f"The rig is that of {calibration}."

    def _solved(self, part: PartFolder, flanges: list[Flange]) -> _Found:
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

    def _publish(self, rig: Calibration, frame: str, hand_eye: HandEye | None, flanges: list[Flange]) -> None:
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=frame)
        self._camera.publish(camera_message(rig.camera, header))
        self._poses.publish(PoseArray(header=header, poses=[pose_message(pose) for pose in rig.display_poses]))
        edges = [Edge(frame, child, pose) for child, pose in rig_frames(rig).items()]
        self._transforms.publish(edges + (self._robot_edges(frame, hand_eye, flanges[0]) if hand_eye else []))

    def _robot_edges(self, camera_frame: str, hand_eye: HandEye, flange: Flange) -> list[Edge]:
        edges = [
            Edge(flange.flange_frame, "mirror_recon_display", hand_eye.flange_from_display),
            Edge(flange.base_frame, "mirror_recon_camera", hand_eye.base_from_camera),
        ]
        if self.settings["attach_camera"]:
            link = self._transforms.link(self._tree, flange.base_frame, camera_frame, hand_eye.base_from_camera)
            edges += [link] if link else []
        return edges


def _existing(path: Path) -> Path | None:
    return path if path.exists() else None


def main() -> int:
    """Run the node."""
    return run(CalibratorNode)


if __name__ == "__main__":
    sys.exit(main())
