"""The log and warnings, on standard error."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def log_shown(verbose: bool) -> Iterator[None]:
    """If `verbose`, show all that the library logs, with the milliseconds since the start."""
    logger, handler = logging.getLogger("mirror_recon"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(module)s: %(message)s"))
    level = logger.level
    if verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on a line of its own."""
    over_the_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    for warning in warnings:
        print(f"{over_the_bar}warning: {warning}", file=sys.stderr)
