"""The display node: shows `pattern` full screen, and answers on `pattern_shown` once it is there."""

from __future__ import annotations

import sys

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display
from mirror_recon.ros.devices.monitor import Monitor
from mirror_recon.ros.devices.window import Window
from mirror_recon.ros.messages import display_info, images
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE, run
from mirror_recon.ros.runtime.parameters import Parameters
from mirror_recon.ros.settings import NAMESPACE, sides


class DisplayNode(Node):
    """Its callbacks must run on the main thread, which owns the window."""

    _window: Window | None = None  # rclpy also destroys a node whose start has failed

    def __init__(self) -> None:
        super().__init__("display", namespace=NAMESPACE)
        settings = Parameters(self, "display")
        self._window = None if settings["headless"] else Window(settings["monitor"])
        info = resolve_display(settings["size_px"], settings["size_m"], self._window.monitor if self._window else None)
        self._size_px = info.display.size_px
        self._announce(info)
        self._shown = self.create_publisher(Header, "pattern_shown", RELIABLE)
        self.create_subscription(Image, "pattern", self._show, RELIABLE)
        if self._window:
            self.create_timer(0.1, self._tend)

    def destroy_node(self) -> None:
        """Close the window too."""
        if self._window:
            self._window.close()
        super().destroy_node()

    def _announce(self, info: display_info.DisplayInfo) -> None:
        message = display_info.info_message(info)
        self.create_publisher(DiagnosticStatus, display_info.TOPIC, LATCHED).publish(message)
        if message.level == DiagnosticStatus.OK:
            self.get_logger().info(message.message)
        else:
            self.get_logger().warning(message.message)
        reported = self._window.monitor.size_m if self._window else None
        if reported and any(abs(a / b - 1) > 0.03 for a, b in zip(reported, info.display.size_m, strict=True)):
            self.get_logger().warning(f"The monitor reports {reported[0]:g}x{reported[1]:g} m. Check `size_m`.")

    def _show(self, message: Image) -> None:
        try:
            pattern = self._pattern_of(message)
        except BadInputError as problem:
            self.get_logger().error(f"pattern: {problem}")
            return
        if self._window:
            self._window.show(pattern)
        self._shown.publish(message.header)

    def _pattern_of(self, message: Image) -> Array:
        if (message.width, message.height) != self._size_px or message.encoding not in ("mono8", "8UC1"):
            raise BadInputError(
                f"a {message.width}x{message.height} {message.encoding} image cannot be shown pixel for pixel. "
                f"Send mono8 of {self._size_px[0]}x{self._size_px[1]}."
            )
        return images.to_array(message)

    def _tend(self) -> None:
        if self._window and not self._window.tend():
            # This status ends the graph. A restart would leave an operator with one monitor no way out.
            raise BadInputError("The display's window was closed. Start the nodes again to go on with the scan.")


def resolve_display(size_px: str, size_m: str, monitor: Monitor | None) -> display_info.DisplayInfo:
    """The display that the two parameters describe, with the monitor's values for those that are empty."""
    pixels = sides(size_px, int) if size_px else monitor.size_px if monitor else None
    metres = sides(size_m) if size_m else monitor.size_m if monitor else None
    if monitor and pixels != monitor.size_px:
        raise BadInputError(f"`size_px` is {size_px}, but the monitor is {monitor}. Correct it, or set `monitor`.")
    if monitor and not metres:
        raise BadInputError(
            f"The monitor {monitor} reports no believable size ({monitor.size_mm[0]}x{monitor.size_mm[1]} mm). "
            "Measure its picture, and give that in metres as `size_m`, such as 0.5313x0.2988."
        )
    if not (pixels and metres):
        raise BadInputError("A headless display has no monitor to ask. Give `size_px` and `size_m`.")
    limits.check_display_size(metres, "`size_m`")
    source = "given" if size_m else "monitor"
    return display_info.DisplayInfo(Display(pixels, metres), source, monitor.name if monitor else "")


def main() -> int:
    """Run the node."""
    return run(DisplayNode)


if __name__ == "__main__":
    sys.exit(main())
