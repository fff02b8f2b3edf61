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
from mirror_recon.files.storage import keep_part_of
from mirror_recon.files.workspace import Workspace
from mirror_recon.ros.faults import Fault, blamed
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
        self.settings.follow_paths(lambda path: keep_part_of(self.workspace, path))
        self.cancelled = threading.Event()
        self.busy = threading.Lock()
        self.facts: dict[str, Any] = {"state": "idle", "run": uuid.uuid4().hex}
        self._level, self._message = DiagnosticStatus.OK, "Ready."
        self.warnings: list[str] = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self.create_timer(1.0, self._report)

    def offer(self, name: str, work: Work) -> None:
        """Serve `work` as a Trigger that answers when the work is done, without holding up other callbacks."""

        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            response.success, response.message = await self.in_thread(lambda: self._outcome(work))
            return response

        self.create_service(Trigger, name, serve, callback_group=ReentrantCallbackGroup())

    def offer_step(self, name: str, work: Work) -> None:
        """Serve `work` as `~/name`, a step that the capture node calls. `~/cancel` stops it."""
        self.offer(f"~/{name}", lambda: self.step(name, work, wait=True))
        self.offer("~/cancel", self.cancel)

    def start(self, work: Work) -> None:
        """Run `work` on a thread of its own, for no caller."""
        self.in_thread(lambda: self._outcome(work))

    def in_thread(self, work: Callable[[], Any]) -> Any:
        """A future of what `work` returns, for a callback to await. `work` must not raise."""
        done: Any = Future()

        def attempt() -> None:
            value = work()
            if self.executor:
                done.set_result(value)
                self.executor.wake()

        threading.Thread(target=attempt, daemon=True).start()
        return done

    def step(self, name: str, work: Work, *, wait: bool = False) -> str:
        """Run `work` as the node's one step. While another runs, either wait for it or refuse."""
        if not self.busy.acquire(blocking=wait):
            with blamed(Fault.BUSY):
                raise MirrorReconError(f"`{self.facts['state']}` is still running. Wait for it, or call `cancel`.")
        try:
            self.cancelled.clear()
            self.warnings = []
            self.facts["state"] = name
            self._tell(DiagnosticStatus.OK, f"Running {name}.")
            message = work()
            self._tell(DiagnosticStatus.WARN if self.warnings else DiagnosticStatus.OK, message)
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
            self.warnings.append(warning)
            self.get_logger().warning(warning)

    def explain(self, problem: Exception) -> str:
        """What to tell the caller of a step that failed."""
        if isinstance(problem, MirrorReconError | OSError):
            return str(problem)
        if out_of_memory(problem):
            return f"The {self.role} ran out of memory. Use smaller images or fewer poses."
        self.get_logger().error("".join(traceback.format_exception(problem)))
        return f"The {self.role} failed unexpectedly ({problem!r}). Its log has the details."

    def _outcome(self, work: Work) -> tuple[bool, str]:
        try:
            return True, work()
        except Exception as problem:  # a bug must not leave the caller without an answer
            return False, self.explain(problem)

    def _tell(self, level: bytes, message: str) -> None:
        self._level, self._message = level, message
        self._report()

    def _report(self) -> None:
        values = [*self.facts.copy().items(), *(("warning", warning) for warning in self.warnings)]
        name = f"{self.get_namespace().strip('/')}: {self.role}"
        status = DiagnosticStatus(level=self._level, name=name, message=self._message)
        status.hardware_id = self.get_fully_qualified_name()
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values]
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
