"""The page's plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from benchmark.context import Context


@dataclass(frozen=True)
class Panel:
    """Curves by name, each with its x and y values. Those in `references` are dashed and grey."""

    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]
    references: tuple[str, ...] = ()
    y_scale: str = "linear"


def plot(context: Context, name: str, caption: str, panels: Sequence[Panel]) -> str:
    """Save the panels side by side, and return the Markdown that shows them."""
    figure = Figure(figsize=(4.4 * len(panels), 3.2), layout="constrained")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        for label, (x, y) in panel.curves.items():
            marker = "o" if len(x) < 20 else ""
            axes.plot(x, y, "--" if label in panel.references else f"{marker}-", label=label, markersize=4)
            if label in panel.references:
                axes.lines[-1].set_color("grey")
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale=panel.y_scale)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    context.figures.mkdir(parents=True, exist_ok=True)
    figure.savefig(context.figures / f"{name}.png", dpi=90)
    return f"![{caption}](figures/{name}.png)"
