"""A node whose services take long: they run beside the executor, report progress and can be cancelled."""

from __future__ import annotations

import threading
import traceback
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from mirror_recon.errors import CancelledError, MirrorReconError, out_of_memory
from mirror_recon.files.workspace import Workspace
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.parameters import Parameters
from mirror_recon.ros.settings import NAMESPACE

Work = Callable[[], str]
"""Returns the message of a successful reply, or raises `MirrorReconError`."""


class Worker(Node):
    """Does one step at a time, and tells its state on /diagnostics every second."""

    def __init__(self, role: str) -> None:
        super().__init__(role, namespace=NAMESPACE)
        self.role = role
        self.settings = Parameters(self, role)
        self.workspace = Workspace(self.settings.path("output") or Path.cwd())
        self.cancelled = threading.Event()
        self.busy = threading.Lock()
        self.facts: dict[str, Any] = {"state": "idle", "run": uuid.uuid4().hex}
        self._level, self._message = DiagnosticStatus.OK, "Ready."
        self._warnings: list[str] = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self.create_timer(1.0, self._report)

    def offer(self, name: str, work: Work) -> None:
        """Serve `work` as a Trigger that answers when the work is done, without holding up other callbacks."""

        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            done: Any = Future()
            self.start(work, done)
            response.success, response.message = await done
            return response

        self.create_service(Trigger, name, serve, callback_group=ReentrantCallbackGroup())

    def offer_step(self, name: str, work: Work) -> None:
        """Serve `work` as `~/name`, a step that the capture node calls. `~/cancel` stops it."""
        self.offer(f"~/{name}", lambda: self.step(name, work, wait=True))
        self.offer("~/cancel", self.cancel)

    def start(self, work: Work, done: Future | None = None) -> None:
        """Run `work` on a thread of its own. `done` gets its success and its message."""

        def attempt() -> None:
            outcome = self._outcome(work)
            if done is not None and self.executor:
                done.set_result(outcome)
                self.executor.wake()

        threading.Thread(target=attempt, daemon=True).start()

    def step(self, name: str, work: Work, *, wait: bool = False) -> str:
        """Run `work` as the node's one step. While another runs, either wait for it or refuse."""
        if not self.busy.acquire(blocking=wait):
            raise MirrorReconError(f"`{self.facts['state']}` is still running. Wait for it, or call `cancel`.")
        try:
            self.cancelled.clear()
            self._warnings = []
            self.facts["state"] = name
            self._tell(DiagnosticStatus.OK, f"Running {name}.")
            message = work()
            self._tell(DiagnosticStatus.WARN if self._warnings else DiagnosticStatus.OK, message)
            return message
        except Exception as problem:
            level = DiagnosticStatus.WARN if isinstance(problem, CancelledError) else DiagnosticStatus.ERROR
            self._tell(level, str(problem))
            raise
        finally:
            self.facts = {key: value for key, value in self.facts.items() if key not in ("stage", "progress")}
            self.facts["state"] = "idle"
            self.busy.release()

    def cancel(self) -> str:
        """Stop the running step, and wait until it has stopped."""
        running = self.facts["state"]
        while not self.wind_down():
            if self.busy.acquire(timeout=0.1):
                self.busy.release()
        return "Nothing was running." if running == "idle" else f"Stopped `{running}`."

    def wind_down(self) -> bool:
        """Ask the running step to stop, and tell whether none runs."""
        self.cancelled.set()
        return not self.busy.locked()

    def check_cancelled(self) -> None:
        """Raise `CancelledError` if the running step is to stop."""
        if self.cancelled.is_set():
            raise CancelledError("Cancelled. Finished poses are kept.")

    def progress(self, stage: str, done: float) -> None:
        """A `Progress` that goes to /diagnostics, and at which the step can be cancelled."""
        new = stage != self.facts.get("stage")
        self.facts.update(stage=stage, progress=f"{done:.2f}")
        if new:  # a short stage would pass between two reports
            self._report()
        self.check_cancelled()

    def warn(self, warnings: Iterable[str]) -> None:
        """Log warnings, and show them on /diagnostics until the next step."""
        for warning in warnings:
            self._warnings.append(warning)
            self.get_logger().warning(warning)

    def _outcome(self, work: Work) -> tuple[bool, str]:
        try:
            message = work()
        except (MirrorReconError, OSError) as problem:
            return False, str(problem)
        except Exception as problem:  # a bug must not leave the caller without an answer
            if out_of_memory(problem):
                return False, f"The {self.role} ran out of memory. Use smaller images or fewer poses."
            self.get_logger().error(traceback.format_exc())
            return False, f"The {self.role} failed unexpectedly ({problem!r}). Its log has the details."
        return True, message

    def _tell(self, level: bytes, message: str) -> None:
        self._level, self._message = level, message
        self._report()

    def _report(self) -> None:
        values = [*self.facts.copy().items(), *(("warning", warning) for warning in self._warnings)]
        status = DiagnosticStatus(level=self._level, name=f"mirror_recon: {self.role}", message=self._message)
        status.hardware_id = self.get_fully_qualified_name()
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values]
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
