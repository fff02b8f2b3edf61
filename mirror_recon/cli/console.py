"""Progress bars and warnings, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mirror_recon.progress import Progress, silent


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for the stage that is running. Logs and pipes get none."""
    if not sys.stderr.isatty():
        yield silent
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


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on a line of its own."""
    over_the_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    for warning in warnings:
        print(f"{over_the_bar}warning: {warning}", file=sys.stderr)
