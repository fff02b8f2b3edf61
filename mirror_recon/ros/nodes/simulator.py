"""The simulator node: stands in for display, camera and robot arm."""

from __future__ import annotations

import sys
import time

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, JointState
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from mirror_recon.cell.route import Route
from mirror_recon.cell.simulated import JOINTS, SimulatedArm, SimulatedCamera, base_from_flange
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.labels import parse_take
from mirror_recon.files.workspace import CAMERA_FRAME
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.ros.devices.simulated_controller import SimulatedController
from mirror_recon.ros.messages.camera_info import camera_message
from mirror_recon.ros.messages.images import to_array, to_message
from mirror_recon.ros.messages.transforms import Edge, MovingTransforms, StaticTransforms
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE, run
from mirror_recon.ros.runtime.parameters import Parameters
from mirror_recon.ros.settings import NAMESPACE, sides
from mirror_recon.simulation.hardware import HARDWARE
from mirror_recon.simulation.scenes import MONITOR, bench_scene

_LINK_FROM_CAMERA = Pose.from_quaternion((-0.5, 0.5, -0.5, 0.5), (0.02, 0, 0))


class SimulatorNode(Node):
    """Answers `pattern` with `pattern_shown` and ray-traced frames, and follows trajectories.

    If a capture begins without a trajectory before it, the display is moved to that pose's entry in `joint_positions`,
    as an operator would.
    """

    def __init__(self) -> None:
        super().__init__("simulator", namespace=NAMESPACE)
        settings = self._settings = Parameters(self, "simulator")
        self._display = Display(
            sides(settings["size_px"], int) if settings["size_px"] else MONITOR.size_px,
            sides(settings["size_m"]) if settings["size_m"] else MONITOR.size_m,
        )
        image_size = sides(settings["image_size"], int)
        self._arm = SimulatedArm()
        self._camera = SimulatedCamera(image_size, self._display, HARDWARE[settings["hardware"]])
        self._camera.arrange(settings["part"], self._arm.joints(time.monotonic()))
        self._take: tuple[int, int] | None = None
        self._start_camera()
        self._start_arm()
        self._shown = self.create_publisher(Header, "pattern_shown", RELIABLE)
        self.create_subscription(Image, "pattern", self._show, LATCHED)

    def _start_camera(self) -> None:
        reliability = ReliabilityPolicy.BEST_EFFORT if self._settings["best_effort"] else ReliabilityPolicy.RELIABLE
        self._images = self.create_publisher(Image, "image", QoSProfile(depth=5, reliability=reliability))
        info = self.create_publisher(CameraInfo, "driver_camera_info", LATCHED)
        lens = bench_scene(image_size=sides(self._settings["image_size"], int)).camera
        prefix = self._settings["tf_prefix"]
        self._frame = prefix + CAMERA_FRAME
        info.publish(camera_message(lens, Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame)))
        self._mount = StaticTransforms(self)
        self._mount.publish([Edge(f"{prefix}camera_link", self._frame, _LINK_FROM_CAMERA)])
        if service := self._settings["trigger_service"]:
            self.create_service(Trigger, service, self._trigger)
        else:
            self.create_timer(1 / self._settings["frame_rate"], self._expose)

    def _start_arm(self) -> None:
        self._states, self._tf = self.create_publisher(JointState, "/joint_states", RELIABLE), MovingTransforms(self)
        self._controller = SimulatedController(self, self._arm, self._settings)
        self.create_timer(0.05, self._report_arm)

    def _show(self, pattern: Image) -> None:
        if (pattern.width, pattern.height, pattern.encoding) != (*self._display.size_px, "mono8"):
            self.get_logger().error(f"A pattern must be mono8 with {self._display.size_px} pixels. Check `size_px`.")
            return
        take = parse_take(pattern.header.frame_id)
        if take and take != self._take:
            if not self._controller.commanded:
                self._place_by_hand(take[0])
            self._take, self._controller.commanded = take, False
        self._camera.show(to_array(pattern))
        self._shown.publish(pattern.header)

    def _place_by_hand(self, pose: int) -> None:
        try:
            route = Route.of(list(JOINTS), self._settings["joint_positions"], self._settings["waypoints"])
        except BadInputError as problem:
            self.get_logger().warning(str(problem))
        else:
            self._arm.command(time.monotonic(), route.rows[route.poses[pose % len(route.poses)]], 0.0)

    def _report_arm(self) -> None:
        self._controller.tend()
        joints, header = self._arm.joints(time.monotonic()), Header(stamp=self.get_clock().now().to_msg())
        self._states.publish(JointState(header=header, name=JOINTS, position=joints.tolist()))
        flange = self._settings["flange_frame"] or self._settings["tf_prefix"] + "tool0"
        self._tf.publish([Edge(self._settings["base_frame"], flange, base_from_flange(joints))])

    def _trigger(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._expose()
        response.success = True
        return response

    def _expose(self) -> None:
        if not self._arm.moving(now := time.monotonic()):  # tracing is too slow to follow a move
            self._camera.arrange(self._settings["part"], self._arm.joints(now))
        image = self._camera.frame(self._settings["lag_frames"], self._settings["drop_rate"])
        if image is not None:
            header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame)
            self._images.publish(to_message(image, header))


def main() -> int:
    """Run the node."""
    return run(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
