"""A goal of the `inspect` action and its outcome, in terms that need none of its types."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from mirror_recon.files.results.stored_verdict import StoredVerdict
from mirror_recon.ros.faults import Fault


@dataclass(frozen=True)
class Order:
    """`goal` is the goal's id in hex. `tell` takes the stage and the share of the whole part that is done."""

    goal: str
    serial: str
    recipe: str
    resume: bool
    tell: Callable[[str, float], None]
    stop: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True)
class Outcome:
    """Either a verdict or a fault. `warnings` are those of the cell; the part's own are in the verdict."""

    message: str
    fault: Fault = Fault.NO_ERROR
    verdict: StoredVerdict | None = None
    warnings: tuple[str, ...] = ()
    folder: Path | None = None
    camera_frame: str = ""
