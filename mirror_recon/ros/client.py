"""Drive the nodes from a plain script, such as the demo."""

from __future__ import annotations

import os
import random
import socket
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import Trigger

from mirror_recon.errors import BadInputError
from mirror_recon.ros.launch.graph import environment
from mirror_recon.ros.settings import NAMESPACE


def private_domain() -> dict[str, str]:
    """Variables that keep DDS on this host, in a domain that no one else here uses."""
    free = (domain for domain in random.sample(range(20, 100), 80) if _unused(domain))
    return {
        "ROS_DOMAIN_ID": str(next(free, 99)),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        **({"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}),
        **environment(),
    }


def _unused(domain: int) -> bool:
    """Whether the port that a domain's first participant takes is free."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError:
            return False
    return True


class Client:
    """A node that is spun only while one of its methods waits. `idle` is called all through each wait."""

    def __init__(self, idle: Callable[[], None] = lambda: None, name: str = "client") -> None:
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=int(os.environ.get("ROS_DOMAIN_ID") or 0))
        self.node = rclpy.create_node(name, namespace=NAMESPACE, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._services: dict[str, Any] = {}
        self.idle = idle
        self.status: dict[str, dict[str, str]] = {}
        """The latest values on /diagnostics, by node."""
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._hear, 50)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def wait(self, condition: Callable[[], Any], what: str, timeout: float = 120.0) -> Any:
        """The first true value of `condition`."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > deadline:
                raise BadInputError(f"Waited {timeout:g} s in vain for {what}. Look at the nodes' log.")
            self._executor.spin_once(0.05)
            self.idle()
        return value

    def send(self, service: str, kind: Any = Trigger, request: Any = None) -> Future:
        """Send a request as soon as the service is there."""
        if service not in self._services:
            self._services[service] = self.node.create_client(kind, service)
        self.wait(self._services[service].service_is_ready, f"the service `{service}`")
        return self._services[service].call_async(request or kind.Request())

    def reply(self, pending: Future, timeout: float = 600.0) -> Any:
        """The answer to a request that was sent."""
        self.wait(pending.done, "an answer", timeout)
        return pending.result()

    def call(self, service: str) -> str:
        """The message of a Trigger's success. Its failure is raised."""
        reply = self.reply(self.send(service))
        if not reply.success:
            raise BadInputError(reply.message)
        return reply.message

    def set(self, node: str, **values: Any) -> None:
        """Change parameters of a running node."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        pending = self.send(f"{node}/set_parameters", SetParameters, SetParameters.Request(parameters=parameters))
        for result in self.reply(pending).results:
            if not result.successful:
                raise BadInputError(result.reason)

    def _hear(self, report: DiagnosticArray) -> None:
        for status in report.status:
            values = {entry.key: entry.value for entry in status.values}
            self.status[status.hardware_id.rpartition("/")[2]] = values | {"message": status.message}
