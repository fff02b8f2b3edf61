"""Quantities as a reader wants them."""

from __future__ import annotations

import math

_LENGTHS = ((1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def length_unit(metres: float) -> tuple[float, str]:
    """The size in metres, and the symbol, of the unit that suits this length."""
    return next((unit for unit in _LENGTHS if abs(metres) >= 0.9995 * unit[0]), _LENGTHS[-1])


def length(metres: float, digits: int = 3) -> str:
    """Such as `12.5 µm`."""
    if not math.isfinite(metres):
        return "infinite"
    size, symbol = length_unit(metres)
    return f"{number(metres / size, digits)} {symbol}"


def number(value: float, digits: int = 3) -> str:
    """Rounded to so many significant digits, with no exponent unless it is extreme."""
    return f"{float(f'{value:.{digits}g}'):.12g}"


def percent(share: float) -> str:
    """Such as `0.52 %` or `97 %`."""
    return f"{number(100 * share, 3 if share > 0.99 else 2)} %"
