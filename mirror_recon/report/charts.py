"""Pictures with axes. A user's text never goes into one, since Matplotlib would read it as markup."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.inspection.recipe.areas import AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DPI = 130


def new_chart(width: float, height: float) -> Axes:
    """So many inches large. Matplotlib is slow to import, and a report without a recipe needs none."""
    from matplotlib.figure import Figure

    axes = Figure((width, height), _DPI, layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plan_axes(axes: Axes, extents: Array) -> list[int]:
    """Label a plan of a part with these (3,) extents, and give the two coordinates that it shows."""
    shown = [axis for axis in range(3) if axis != 2 - np.argmin(extents[::-1])]
    axes.set(xlabel=f"{AXES[shown[0]]} (mm)", ylabel=f"{AXES[shown[1]]} (mm)", aspect="equal")
    return shown


def chart_url(axes: Axes) -> str:
    """The picture as a data URL."""
    data = io.BytesIO()
    axes.figure.savefig(data, format="png", metadata={"Software": None})  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
