"""Tell clients how the capture node's commands end: on `verdict`, through the action, and after a crash."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec

from diagnostic_msgs.msg import DiagnosticStatus

from mirror_recon.errors import BadInputError
from mirror_recon.files.journal import Journal, Running
from mirror_recon.files.results.stored_verdict import StoredVerdict, withdraw_verdict
from mirror_recon.files.workspace import PartFolder
from mirror_recon.ros.faults import Fault, fault_of
from mirror_recon.ros.messages.verdict import no_verdict_message, verdict_message
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.ros.runtime.orders import Order, Outcome
from mirror_recon.ros.runtime.worker import Worker

_ACTION = "inspect"


class Teller:
    """Serves the action where its types are installed. `scan` carries out an order, as a step of the node."""

    def __init__(self, node: Worker, scan: Callable[[Order], str]) -> None:
        self._node, self._scan = node, scan
        self._journal = Journal(node.workspace.folder)
        self._topic = node.create_publisher(DiagnosticStatus, "verdict", LATCHED)
        self._running = Running()
        self._order: Order | None = None
        self._part: PartFolder | None = None
        self._verdict: StoredVerdict | None = None
        self._span, self._done = (0.0, 0.0), 0.0
        self._server = None
        if find_spec("mirror_recon_interfaces"):
            from mirror_recon.ros.runtime.inspect_server import InspectServer

            self._server = InspectServer(node, self._carry_out, self._stop)
        else:
            node.get_logger().info(f"There is no action `{_ACTION}`, since mirror_recon_interfaces is not installed.")
        if lost := self._journal.unfinished():
            self._tell_loss(lost)

    @property
    def has_order(self) -> bool:
        """Whether the running command is a goal of the action."""
        return self._order is not None

    @contextmanager
    def command(self, name: str, serial: str) -> Iterator[None]:
        """Around all the work of a step."""
        self._part, self._verdict, self._span, self._done = None, None, (0.0, 0.0), 0.0
        self._note(Running(name, "" if name == _ACTION else serial))
        self._topic.publish(no_verdict_message(f"No part has been judged since `{name}` was called."))
        try:
            yield
        except Exception as problem:
            self.no_verdict(problem)
            raise
        finally:
            self._journal.note(None)

    def take_up(self, part: PartFolder, serial: str) -> None:
        """Name the part that the command works on."""
        self._part, self._node.facts["part"] = part, part.folder.name
        self._note(replace(self._running, serial=serial, part=part.folder.name))

    def verdict(self, stored: StoredVerdict) -> None:
        """The command has ended in this."""
        self._verdict = stored
        self._topic.publish(verdict_message(stored))

    def no_verdict(self, problem: Exception) -> None:
        """The command will give none."""
        self._topic.publish(no_verdict_message(str(problem), error=int(fault_of(problem)), serial=self._running.serial))

    def span(self, start: float, end: float = 0.0) -> None:
        """The stages from now on fill this share of the whole part."""
        self._span = start, max(start, end)

    def progress(self, stage: str, done: float) -> None:
        """Feedback for the goal, if there is one. It never goes back."""
        start, end = self._span
        self._done = max(self._done, start + done * (end - start))
        if self._order:
            self._order.tell(stage, self._done)

    def _note(self, running: Running) -> None:
        self._running = running
        self._journal.note(running)

    def _carry_out(self, order: Order) -> Outcome:
        node, outcome = self._node, Outcome("")

        def work() -> str:
            nonlocal outcome
            self._order = order
            self._note(replace(self._running, serial=order.serial, goal=order.goal))
            try:
                if order.stop.is_set():
                    node.cancelled.set()
                node.check_cancelled()
                message = self._scan(order)
                assert self._part
                outcome = Outcome(message, verdict=self._verdict, camera_frame=self._part.notes()[0].camera_frame)
                order.tell("Done", 1.0)
                return message
            finally:  # while the node is still busy, so that nothing of the next command gets in
                self._order = None
                folder = self._part.folder if self._part and self._part.begun else None
                outcome = replace(outcome, warnings=tuple(node.warnings), folder=folder)

        try:
            node.step(_ACTION, work)
        except Exception as problem:
            return replace(outcome, message=node.explain(problem), fault=fault_of(problem), verdict=None)
        return outcome

    def _stop(self, order: Order) -> None:
        if order is self._order:
            self._node.cancelled.set()

    def _tell_loss(self, lost: Running) -> None:
        part = self._node.workspace.part()
        folder = part.folder if part.folder.name == lost.part and part.begun else None
        what = (f"`{lost.command}`" if lost.command else "a command") + f" of {lost.serial!r}" * bool(lost.serial)
        message = f"The capture node died during {what}, which is lost. Finished poses are kept: call it again."
        self._node.warn([message])
        if folder:
            with suppress(BadInputError):  # the next command meets the same fault, and tells it
                withdraw_verdict(folder)
        more = {"error": int(Fault.SCAN_LOST), "serial": lost.serial, "folder": folder or ""}
        self._topic.publish(no_verdict_message(message, **more))
        if self._server and re.fullmatch("[0-9a-f]{32}", lost.goal):
            self._server.abort_lost(lost.goal, Outcome(message, Fault.SCAN_LOST, folder=folder))
