"""What all nodes share: quality of service, and a main loop that ends cleanly."""

from __future__ import annotations

import os
import signal
import sys
import time
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from mirror_recon.errors import MirrorReconError

RELIABLE = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_WIND_DOWN_S = 4.0
_LAST_REPLY_S = 0.5  # in which the caller of the stopped work gets its answer


def run(make_node: Callable[[], Node]) -> int:
    """Spin a node until Ctrl-C or SIGTERM, and return the exit status.

    If the node has `wind_down() -> bool`, it is spun a little longer, until that says that its work has stopped.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not signals:
            executor.spin_once(0.2)
        _wind_down(node, executor)
        node.destroy_node()
    except MirrorReconError as problem:
        print(f"mirror-recon: {problem}", file=sys.stderr)
        return problem.exit_status
    finally:
        rclpy.try_shutdown()
    return 0


def _wind_down(node: Node, executor: SingleThreadedExecutor) -> None:
    stopped = getattr(node, "wind_down", lambda: True)
    deadline = time.monotonic() + _WIND_DOWN_S
    if stopped():
        return
    while not stopped():
        if time.monotonic() > deadline:
            os._exit(0)  # Python would wait for the busy thread. No file is left half written under its name.
        executor.spin_once(0.05)
    deadline = time.monotonic() + _LAST_REPLY_S
    while time.monotonic() < deadline:
        executor.spin_once(0.05)
