"""SciPy's solver for the paper's refinements, so that the reference shares no optimiser with what it is to check."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from mirror_recon.arrays import Array


def minimise(residuals: Callable[[Array], Array], unknowns: int, steps: int) -> Array:
    """The change of the unknowns, from zero, that minimises `residuals`."""

    def finite(change: Array) -> Array:
        return np.nan_to_num(residuals(change), nan=1e3, posinf=1e3, neginf=-1e3)

    with np.errstate(all="ignore"):
        return least_squares(finite, np.zeros(unknowns), max_nfev=steps, ftol=1e-7, gtol=None).x
