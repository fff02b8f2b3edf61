"""The numbered errors of the `inspect` action, and how a failure gets its number. Importing this needs no ROS."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from mirror_recon.errors import CancelledError, MirrorReconError

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class Fault(IntEnum):
    """As in interfaces/action/Inspect.action."""

    NO_ERROR = 0
    CANCELLED = 1
    BUSY = 2
    SCAN_LOST = 3
    NODE_DOWN = 4
    BAD_SETTINGS = 10
    STORAGE_FAILED = 11
    ARM_FAILED = 20
    CAPTURE_FAILED = 21
    DECODING_FAILED = 30
    CALIBRATION_FAILED = 31
    MEASUREMENT_FAILED = 32
    INSPECTION_FAILED = 33
    UNEXPECTED = 99


@contextmanager
def blamed(fault: Fault) -> Iterator[None]:
    """Give this number to the block's errors, unless they have one already."""
    try:
        yield
    except (MirrorReconError, OSError) as problem:
        vars(problem).setdefault("fault", fault)
        raise


def fault_of(problem: BaseException) -> Fault:
    """The number of the first cause that has one."""
    fault = Fault.UNEXPECTED
    cause: BaseException | None = problem
    while cause is not None:
        if isinstance(cause, CancelledError):
            return Fault.CANCELLED
        if isinstance(cause, OSError) and cause.errno in _OF_THE_DISK:
            return Fault.STORAGE_FAILED
        fault, cause = vars(cause).get("fault", fault), cause.__cause__
    return fault
