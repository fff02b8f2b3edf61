"""Drive the nodes from a plain script, such as the demo."""

from __future__ import annotations

import os
import random
import socket
import time
import uuid
from collections.abc import Callable
from typing import Any

import rclpy
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import Trigger
from unique_identifier_msgs.msg import UUID

from mirror_recon.errors import BadInputError
from mirror_recon.progress import Progress, silent
from mirror_recon.ros.launch.graph import environment
from mirror_recon.ros.settings import NAMESPACE

_ASK_AGAIN_S = 2.0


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

    def __init__(
        self, idle: Callable[[], None] = lambda: None, name: str = "client", namespace: str = NAMESPACE
    ) -> None:
        self._context = rclpy.Context()
        self._context.init(args=[], domain_id=int(os.environ.get("ROS_DOMAIN_ID") or 0))
        self.node = rclpy.create_node(name, namespace=namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._services: dict[str, Any] = {}
        self._action: Any = None
        self.idle = idle
        self.status: dict[str, dict[str, str]] = {}
        """The latest values on /diagnostics, by node of this namespace."""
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

    def order(
        self, serial: str = "", recipe: str = "", *, resume: bool = False, feedback: Progress = silent
    ) -> ClientGoalHandle:
        """Send a goal of the action `inspect`, which needs the package mirror_recon_interfaces."""
        from mirror_recon_interfaces.action import Inspect

        self._action = self._action or ActionClient(self.node, Inspect, "inspect")
        self.wait(self._action.server_is_ready, "the action `inspect`")
        goal, identity = Inspect.Goal(serial=serial, recipe=recipe, resume=resume), UUID(uuid=list(uuid.uuid4().bytes))

        def hear(message: Any) -> None:
            feedback(message.feedback.stage, message.feedback.progress)

        # A server runs each id once. It rejects a repeat, whose handle serves as well.
        return self._insist(lambda: self._action.send_goal_async(goal, hear, identity), "the goal's acceptance", 120.0)

    def result(self, goal: ClientGoalHandle, timeout: float = 600.0) -> Any:
        """The goal's `Inspect.Result`. Its error is SCAN_LOST if the capture node died meanwhile."""
        from mirror_recon_interfaces.action import Inspect

        for attempt in range(2):
            if attempt:  # a new node needs a moment to take over the lost goal
                self._pause()
            reply = self._insist(goal.get_result_async, "the result", timeout)
            if reply.status != GoalStatus.STATUS_UNKNOWN:
                return reply.result
        return Inspect.Result(error=Inspect.Result.SCAN_LOST, message="The capture node does not know the goal.")

    def _insist(self, ask: Callable[[], Future], what: str, timeout: float) -> Any:
        """The first answer to a request that is repeated, since one that a dying node holds is never answered."""
        asked, last = [ask()], time.monotonic()

        def answered() -> Future | None:
            nonlocal last
            done = next((pending for pending in asked if pending.done()), None)
            if done is None and time.monotonic() > last + _ASK_AGAIN_S:
                asked.append(ask())
                last = time.monotonic()
            return done

        return self.wait(answered, what, timeout).result()

    def _pause(self) -> None:
        end = time.monotonic() + _ASK_AGAIN_S
        self.wait(lambda: time.monotonic() > end, "a pause")

    def set(self, node: str, **values: Any) -> None:
        """Change parameters of a running node."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        service, request = f"{node}/set_parameters", SetParameters.Request(parameters=parameters)
        for result in self._insist(lambda: self.send(service, SetParameters, request), "an answer", 600.0).results:
            if not result.successful:
                raise BadInputError(result.reason)

    def _hear(self, report: DiagnosticArray) -> None:
        for status in report.status:
            namespace, _, name = status.hardware_id.rpartition("/")
            if namespace == self.node.get_namespace():
                self.status[name] = {entry.key: entry.value for entry in status.values} | {"message": status.message}
