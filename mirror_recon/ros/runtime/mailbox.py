"""Hand messages from the executor to a step that waits for them."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Mailbox(Generic[_Item]):
    """Keeps the latest `size` items with their arrival times. `interrupt` is called while waiting, and may raise."""

    def __init__(self, size: int, interrupt: Callable[[], None]) -> None:
        self._items: deque[tuple[float, _Item]] = deque(maxlen=size)
        self._arrived = threading.Condition()
        self._interrupt = interrupt

    def put(self, item: _Item) -> None:
        """Add an item, and drop the oldest if there is no room."""
        with self._arrived:
            self._items.append((time.monotonic(), item))
            self._arrived.notify()

    def get(self, wait: float) -> tuple[float, _Item] | None:
        """The oldest item and its time on the steady clock, or None after `wait` seconds."""
        deadline = time.monotonic() + wait
        with self._arrived:
            while True:
                self._interrupt()
                if self._items:
                    return self._items.popleft()
                if (left := deadline - time.monotonic()) <= 0:
                    return None
                self._arrived.wait(min(left, 0.1))

    def clear(self, keep_s: float = 0.0) -> None:
        """Forget all that has come, but for the last `keep_s` seconds."""
        with self._arrived:
            while self._items and self._items[0][0] <= time.monotonic() - keep_s:
                self._items.popleft()
