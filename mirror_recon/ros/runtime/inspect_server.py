"""Serve the `inspect` action. Importing this needs the package mirror_recon_interfaces."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, Vector3
from mirror_recon_interfaces.action import Inspect
from mirror_recon_interfaces.msg import Defect
from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from unique_identifier_msgs.msg import UUID

from mirror_recon.ros.faults import Fault
from mirror_recon.ros.runtime.orders import Order, Outcome
from mirror_recon.ros.runtime.worker import Worker

_NAME = "inspect"
_RESULT_KEPT_S = 900
_VERDICTS = {"pass": Inspect.Result.PASS, "fail": Inspect.Result.FAIL, "undecided": Inspect.Result.UNDECIDED}


class InspectServer:
    """Accepts every goal, since only a result can carry an error's number.

    `carry_out` runs on a thread of its own and does not raise. `stop` is called once an order's `stop` is set.
    """

    def __init__(self, node: Worker, carry_out: Callable[[Order], Outcome], stop: Callable[[Order], None]) -> None:
        self._node, self._carry_out, self._stop = node, carry_out, stop
        self._orders: dict[str, Order] = {}
        self._lost: dict[str, Outcome] = {}
        self._server = ActionServer(
            node,
            Inspect,
            _NAME,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=self._cancel,
            result_timeout=_RESULT_KEPT_S,
        )

    def abort_lost(self, goal: str, outcome: Outcome) -> None:
        """End a goal that died with an earlier process, so that its client sees it aborted and can get a result.

        A server knows only goals that were sent to it, so this sends one under the same id.
        """
        self._lost[goal] = outcome
        client: Any = ActionClient(self._node, Inspect, _NAME)

        def send() -> None:
            if goal not in self._lost:
                timer.cancel()
            elif client.server_is_ready():  # which the dead one may still seem to be
                client.send_goal_async(Inspect.Goal(), goal_uuid=UUID(uuid=list(bytes.fromhex(goal))))

        timer = self._node.create_timer(0.25, send)

    async def _execute(self, handle: ServerGoalHandle) -> Inspect.Result:
        def tell(stage: str, done: float) -> None:
            handle.publish_feedback(Inspect.Feedback(stage=stage, progress=float(done)))

        goal, request = bytes(handle.goal_id.uuid).hex(), handle.request
        if not (outcome := self._lost.pop(goal, None)):
            order = self._orders[goal] = Order(goal, request.serial, request.recipe, request.resume, tell)
            if handle.is_cancel_requested:
                order.stop.set()
            outcome = await self._node.in_thread(lambda: self._carry_out(order))
            del self._orders[goal]
        result = result_message(outcome)
        if outcome.verdict:
            handle.succeed()
        elif outcome.fault == Fault.CANCELLED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if order := self._orders.get(bytes(handle.goal_id.uuid).hex()):
            order.stop.set()
            self._stop(order)
        return CancelResponse.ACCEPT


def result_message(outcome: Outcome) -> Inspect.Result:
    """The action's result."""
    stored = outcome.verdict
    return Inspect.Result(
        verdict=_VERDICTS[stored.verdict] if stored else Inspect.Result.NONE,
        error=int(outcome.fault),
        message=outcome.message,
        warnings=[*(stored.warnings if stored else ()), *outcome.warnings],
        folder=str(outcome.folder or ""),
        defects=[_defect(entry, outcome.camera_frame) for entry in (stored.findings if stored else ())],
    )


def _defect(entry: dict[str, Any], frame: str) -> Defect:
    """From an entry of inspection.json."""
    return Defect(
        kind=entry["kind"],
        zones=entry["zones"],
        frame_id=frame,
        normal=Vector3(**_axes(entry["normal"])),
        **{key: Point(**_axes(entry[key])) for key in ("position", "position_part", "position_base")},
        **{key: _number(entry[f"{key}_m"]) for key in ("height", "diameter", "length", "width")},
        **{key: bool(entry[key]) for key in ("rejects", "ignored", "height_known", "steep", "disputed", "blind")},
    )


def _axes(vector: list[float | None] | None) -> dict[str, float]:
    return dict(zip("xyz", map(_number, vector or [None] * 3), strict=True))


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
