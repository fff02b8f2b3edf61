"""The optimiser that the paper names."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from mirror_recon.arrays import Array


def minimise(residuals: Callable[[Array], Array], unknowns: int, steps: int) -> Array:
    """The change, in radians and metres, that least-squares `residuals`. Levenberg-Marquardt in its trust-region form."""
    return least_squares(
        lambda change: np.nan_to_num(residuals(change), nan=1e3, posinf=1e3, neginf=-1e3),
        np.zeros(unknowns),
        max_nfev=steps,
        ftol=1e-7,
        gtol=None,
    ).x
