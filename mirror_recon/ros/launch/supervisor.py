"""Run the graph as child processes, where `ros2 launch` is missing."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Any

from mirror_recon.errors import BadInputError
from mirror_recon.ros.launch.graph import NodeSpec
from mirror_recon.ros.launch.state import LaunchState

_RESTARTS, _WITHIN_S = 4, 120.0
_STOP_S = 8.0
_PR_SET_PDEATHSIG = 1


def require_ros() -> None:
    """Refuse to go on without ROS 2."""
    if not find_spec("rclpy"):
        raise BadInputError(
            "ROS 2 was not found. Source its setup file, or run `make demo` in a clone, which puts ROS 2 into .venv."
        )


def command(spec: NodeSpec) -> list[str]:
    """The command line of one node."""
    words = [sys.executable, "-m", f"mirror_recon.ros.nodes.{spec.name}", "--ros-args"]
    words += ["-r", f"__ns:={spec.namespace}"]
    for name, value in spec.parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    for topic, target in spec.remappings:
        words += ["-r", f"{topic}:={target}"]
    return words


class Supervisor:
    """A context in which the nodes run. Their output goes to `log`, or else to this process's own."""

    def __init__(self, specs: Sequence[NodeSpec], log: IO[Any] | None = None) -> None:
        self._specs, self._log = {spec.name: spec for spec in specs}, log
        self._deaths: dict[str, list[float]] = {name: [] for name in self._specs}
        self._state = LaunchState()
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Supervisor:
        require_ros()
        for name in self._specs:
            self._start(name)
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.terminate()
        deadline = time.monotonic() + _STOP_S
        for process in self.processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            process.kill()
            process.wait()
        self._state.remove()

    def revive(self) -> None:
        """Start again each node that has died. One that refused its parameters, or keeps dying, is an error."""
        for name, process in self.processes.items():
            if (status := process.poll()) is None:
                continue
            now = time.monotonic()
            self._deaths[name] = [death for death in self._deaths[name] if now - death < _WITHIN_S] + [now]
            if status == BadInputError.exit_status or len(self._deaths[name]) > _RESTARTS:
                raise BadInputError(f"The {name} node ended with status {status}. Its own message says why.")
            notice = f"The {name} node ended with status {status}, and is started again."
            print(notice, file=self._log or sys.stderr, flush=True)
            self._start(name)

    def _start(self, name: str) -> None:
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self.processes[name] = subprocess.Popen(
            command(self._specs[name]),
            env=os.environ | self._state.environment(),
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            # Ctrl-C then reaches only this process, which stops the nodes even while they are still importing.
            start_new_session=True,
            # If this process is killed, no node is left behind to move an arm.
            preexec_fn=(lambda: libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))) if libc else None,
        )
