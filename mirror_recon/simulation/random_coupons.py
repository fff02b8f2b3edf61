"""Seeded random coupons, sound and flawed, to find out where the verdict errs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mirror_recon.simulation.coupons import SIZE, Coupon
from mirror_recon.simulation.flaws import Flaw

KINDS = (
    *("dent", "edge dent", "crater", "inclusion", "crease", "run"),
    *("scratch", "matt spot", "gap", "missing hole", "extra hole", "shifted hole", "broken outline"),
)
"""Those of `Flaw`, and a dent that the edge cuts through."""

_WIDTHS_MM = {
    "dent": (2, 12),
    "edge dent": (4, 10),
    "crater": (1.5, 4),
    "inclusion": (0.9, 1.8),
    "crease": (2, 6),
    "run": (2, 5),
    "scratch": (0.08, 0.4),
    "missing hole": (4, 10),
    "shifted hole": (5, 10),
}
_CLEAR_OF_HOLES = 0.02


def sound_coupon(seed: int) -> Coupon:
    """Convex, concave or saddle-shaped. Each ordinary nuisance is there on half of them."""
    rng = np.random.default_rng([seed, 0])
    xx, yy, xxy, xxx = (rng.uniform(-1, 1, 4) * (0.5, 0.4, 2, 2) - (0.15, 0.05, 0, 0)).tolist()
    has = rng.random(5) < 0.5
    hole = float(rng.choice([-1, 1]) * rng.uniform(0.036, 0.044)), rng.uniform(-0.025, 0.025), rng.uniform(0.004, 0.01)
    return Coupon(
        bend=(xx, yy, xxy, xxx),
        holes=(hole,) if has[0] else (),
        peel=has[1] * rng.uniform(0.05e-6, 0.3e-6),
        blotches=has[2] * rng.uniform(0.05, 0.18),
        speckle=has[3] * rng.uniform(0.01, 0.08),
        haze=rng.uniform(0.2, 1.0),
        specks=has[4] * int(rng.integers(10, 150)),
        seed=seed,
    )


def flawed_coupon(seed: int, kind: str, size: float) -> Coupon:
    """The `sound_coupon` with one flaw. The same seed with a larger `size` gives the same flaw, only worse.

    `size` is in metres: the height of relief, the shift of a shifted hole, the diameter of a missing one, the length
    of a scratch, and the diameter of all else. An outline loses a bite of half that depth.
    """
    coupon, rng = sound_coupon(seed), np.random.default_rng([seed, 1])
    width, angle = 1e-3 * rng.uniform(*_WIDTHS_MM.get(kind, (0, 0))), rng.uniform(0, np.pi)
    long, share = rng.uniform(0.025, 0.04), rng.uniform(0.5, 1.0)
    while True:
        place = rng.uniform(-1, 1, 2) * (0.016, 0.018)
        if kind in ("edge dent", "broken outline"):
            place, side = rng.uniform(-0.5, 0.5, 2) * SIZE, rng.integers(2)
            place[side] = np.copysign(SIZE[side] / 2 - 0.1 * width, place[side])
        if all(np.hypot(*(place - hole[:2])) > _CLEAR_OF_HOLES for hole in coupon.holes):
            break
    at = float(place[0]), float(place[1])
    if kind == "scratch":
        flaw = Flaw(kind, at, width, 1.0, size, angle)
    elif kind in ("crease", "run"):
        flaw = Flaw(kind, at, width, size, long, angle)
    elif kind in ("dent", "edge dent", "crater", "inclusion", "shifted hole"):
        flaw = Flaw(kind.removeprefix("edge "), at, width, size, angle=angle)
    else:
        flaw = Flaw(kind, at, size, share)
    return replace(coupon, flaws=(flaw,))
