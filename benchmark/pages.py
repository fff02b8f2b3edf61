"""The pages that the benchmark writes. A comment marks each section, so that one can be replaced alone."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mirror_recon.files.text import read_text, write_text

_MARK = "<!-- section: {} -->"


@dataclass(frozen=True)
class Page:
    """A file's name, the text at its top, and its sections in order. Each is a module of `benchmark` with `run`."""

    file: str
    heading: str
    sections: Sequence[str]

    def replace(self, folder: Path, section: str, text: str) -> None:
        """Put one section into the page, and keep the others as they are."""
        path = folder / self.file
        pieces = re.split(_MARK.format(r"(\w+)"), read_text(path) if path.exists() else "")
        texts = dict(zip(pieces[1::2], pieces[2::2], strict=True)) | {section: text}
        marked = [f"{_MARK.format(name)}\n{texts[name].strip()}" for name in self.sections if name in texts]
        write_text(path, "\n\n".join([self.heading, *marked]) + "\n")


PAGES = (
    Page(
        "benchmark.md",
        """# Benchmark

`make bench` writes this page, and the command under each section writes that section alone. **Every figure on it comes
from simulation.** Agreement with real photographs is in [Limits](limits.md#what-has-been-tried), and
[the paper's experiments](paper_experiments.md) have a page of their own.

Speed is stated against F, the time in which the `fringes` package decodes 38 frames at 2448x2048 from memory, once
compiled, with three periods an axis of 5, 5 and 9 steps. A shared machine's speed drifts, so F is measured anew beside
each timing. `fringes` is under the GPL: only the benchmark uses it, in an environment of its own.

Unless a section says otherwise, the part is a convex freeform of 200 by 140 mm, 0.7 m from the camera, under a 27-inch
display at three poses. *Position* is the RMS distance from the true points in the camera frame, and *form* the RMS
distance from the true surface after the best rigid alignment.""",
        (
            "accuracy",
            "decoding",
            "light",
            "reconstruction",
            "refusals",
            "live",
            "soak",
            "error_bars",
            "robustness",
            "flaws",
            "planning",
            "peel",
            "summary",
        ),
    ),
    Page(
        "paper_experiments.md",
        """# The paper's experiments

The synthetic experiments of Han, Liu, Schnieders and Wong, IEEE TIP 2021, repeated in our simulator. Errors are means
over the trials that gave an answer. In the room there are few trials, so those figures scatter.
`paper` runs here from its own linear start only, without the second start of `--method paper`.

[The paper's method](paper.md) describes the stages, and [the benchmark](benchmark.md) has our own measurements.""",
        ("paper",),
    ),
)
