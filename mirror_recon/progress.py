"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done, 0 to 1. May raise `CancelledError`."""


def silent(stage: str, done: float) -> None:
    """Report nothing."""
