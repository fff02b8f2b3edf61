"""Call the steps of the other nodes, and notice when one of them dies."""

from __future__ import annotations

import math
import threading
import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.client import Client
from std_srvs.srv import Trigger

from mirror_recon.errors import BadInputError, MirrorReconError
from mirror_recon.ros.faults import Fault, blamed
from mirror_recon.ros.runtime.worker import Worker

_START_S = 30.0
_SILENCE_S = 30.0
_RESTARTS = 3
_IDLE_REPORTS = 8


class Peer:
    """One step of another node. Steps can be repeated, since each starts from what is on disk.

    `fault` is the number of the step's own failure.
    """

    def __init__(self, node: Worker, name: str, step: str, fault: Fault = Fault.UNEXPECTED) -> None:
        self._node, self._name, self._fault, self._born = node, name, fault, time.monotonic()
        self._step: Client = node.create_client(Trigger, f"{name}/{step}")
        self._cancel: Client = node.create_client(Trigger, f"{name}/cancel")
        self._full_name = f"{node.get_namespace().rstrip('/')}/{name}"
        self._run, self._heard = "", -math.inf
        self._idle_reports = 0
        node.create_subscription(DiagnosticArray, "/diagnostics", self._hear, 50)

    @property
    def in_graph(self) -> bool:
        """Whether the node was started at all."""
        return bool(self._run) or (self._name, self._node.get_namespace()) in self._node.get_node_names_and_namespaces()

    @property
    def present(self) -> bool:
        """Whether the node has given a sign of life lately."""
        return time.monotonic() - self._heard < _SILENCE_S

    def await_start(self) -> None:
        """Wait until the node is there, unless it has long had the time to start."""
        while not self._run and time.monotonic() < self._born + _START_S:
            self._node.cancelled.wait(0.05)
            self._node.check_cancelled()

    @blamed(Fault.NODE_DOWN)
    def call(self) -> str:
        """The message of the step's reply. If the node is started again meanwhile, so is the step."""
        for _ in range(_RESTARTS + 1):
            self._await_node()
            reply = self._reply()
            if reply is not None:
                self._node.check_cancelled()
                if not reply.success:
                    with blamed(self._fault):
                        raise MirrorReconError(reply.message)
                return reply.message
        raise self._gone("keeps dying or losing its requests")

    def _await_node(self) -> None:
        deadline = time.monotonic() + _START_S
        while not (self.present and self._step.service_is_ready()):
            if time.monotonic() > deadline:
                raise self._gone("is not running")
            self._node.cancelled.wait(0.05)
            self._node.check_cancelled()

    def _reply(self) -> Trigger.Response | None:
        """None if the request is lost: another process has taken the node's place, or it stays idle."""
        self._idle_reports = 0
        run, answered = self._run, threading.Event()
        pending = self._step.call_async(Trigger.Request())
        pending.add_done_callback(lambda _: answered.set())
        try:
            while not answered.wait(0.1):
                if self._node.cancelled.is_set():
                    self._stop(answered)
                    self._node.check_cancelled()
                if self._run != run or self._idle_reports > _IDLE_REPORTS:
                    return None
                if not self.present:
                    self._stop(answered)  # should it wake up, it must not finish a step that was given up
                    raise self._gone("stopped answering")
            return pending.result()
        finally:
            self._step.remove_pending_request(pending)

    def _stop(self, answered: threading.Event) -> None:
        for _ in range(6):  # the first request may overtake the step itself
            pending = self._cancel.call_async(Trigger.Request())
            stopped = answered.wait(0.5)
            self._cancel.remove_pending_request(pending)
            if stopped:
                return

    def _hear(self, report: DiagnosticArray) -> None:
        for status in report.status:
            if status.hardware_id == self._full_name:
                values = {entry.key: entry.value for entry in status.values}
                self._run, self._heard = values.get("run", self._run), time.monotonic()
                self._idle_reports = self._idle_reports + 1 if values.get("state") == "idle" else 0

    def _gone(self, what: str) -> BadInputError:
        return BadInputError(
            f"The {self._name} node {what}. Look at its log, start it, and call again: finished poses are kept."
        )
