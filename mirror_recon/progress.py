"""How long work reports on itself."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)

Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done, 0 to 1. May raise `CancelledError`."""


def silent(stage: str, done: float) -> None:
    """Report nothing."""


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for the stage that is running. A pipe gets none, and where the log is shown the stages go there."""
    if _log.isEnabledFor(logging.INFO) or not sys.stderr.isatty():
        yield _logged_stages()
        return
    from tqdm import tqdm

    layout = "{desc:<28} {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(total=1.0, leave=False, miniters=0, bar_format=layout) as bar:

        def show(stage: str, done: float) -> None:
            if stage != bar.desc:
                bar.set_description_str(stage, refresh=False)
                bar.reset()
            bar.n = min(max(done, 0.0), 1.0)
            bar.refresh()

        yield show


def _logged_stages() -> Progress:
    last = ""

    def log(stage: str, done: float) -> None:
        nonlocal last
        if stage != last:
            _log.info("%s", last := stage)

    return log
