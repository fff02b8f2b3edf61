"""Which display poses see the same pixels, and whether the display moved between them."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.initial.probes import Probes
from mirror_recon.errors import UndeterminedError

FEWEST_PROBES = 12
"""The rays that the paper's closed form needs, and about the fewest from which a search succeeds."""
_PROBES = 1500  # for a median, between poses that share a few per cent of them
_LEAST_MERIT = 0.2  # of the best triple's: a poorer one is not worth a round of the search


def baselines(probes: Probes) -> Array:
    """(K, K) how much the picture changes between two poses beyond a shift and a turn, which tell nothing.

    In the probes' unit. Zero where the change is within the noise, or too few probes see both poses.
    """
    some, count = probes.thinned(_PROBES), len(probes.xy)
    points, seen, change = some.xy[..., 0] + 1j * some.xy[..., 1], some.visible, np.zeros((count, count))
    for a, b in combinations(range(count), 2):
        both = seen[a] & seen[b]
        if both.sum() >= 3:
            first, second = points[a, both], points[b, both]
            kept = np.ones(len(first), bool)
            for _ in range(4):
                mine, other = first - first[kept].mean(), second - second[kept].mean()
                residual = np.abs(other - mine * np.exp(1j * np.angle(np.vdot(mine[kept], other[kept]))))
                kept = residual <= 3 * np.median(residual)
            noise = np.median(np.hypot(some.sigma[a, both], some.sigma[b, both]))
            change[a, b] = change[b, a] = np.median(residual) if np.median(residual) > 3 * noise else 0
    return change


def best_triples(probes: Probes, wanted: Array) -> list[Array]:
    """Up to three sets of three pose indices to start from, best first. Each has two or more of (K,) `wanted`."""
    seen, change = probes.visible.astype(np.float32), baselines(probes)
    shared = np.array([(seen * row) @ seen.T for row in seen])
    shortest = np.minimum(np.minimum(change[:, :, None], change[:, None]), change[None])
    fresh = wanted.astype(int)[:, None, None] + wanted[:, None] + wanted
    a, b, c = np.indices(shared.shape)
    merit = np.sqrt(shared) * shortest * ((shared >= FEWEST_PROBES) & (fresh >= 2) & (a < b) & (b < c))
    best = np.argsort(-merit, axis=None)[:3]
    return [np.array(np.unravel_index(at, merit.shape)) for at in best if merit.flat[at] > _LEAST_MERIT * merit.max()]


def check_overlap(probes: Probes, *, poses_known: bool) -> None:
    """Refuse poses that cannot be placed, whatever the part.

    Raises:
        UndeterminedError: The poses share too few pixels, or the display did not move.
    """
    least = 2 if poses_known else 3
    shared = (probes.visible & (probes.visible.sum(0) >= least)).sum(1)
    lonely = np.flatnonzero(shared < FEWEST_PROBES)
    if len(lonely) == len(shared) or (len(lonely) and not poses_known):
        which = "all poses" if len(lonely) == len(shared) else f"pose {', '.join(map(str, lonely))} (counted from 0)"
        raise UndeterminedError(
            f"Too little overlap at {which}: too few pixels see the display at {least} poses, so its position is "
            "undetermined. Move the display along the reflected light, so that the same area of the part shows it at "
            "every pose, or leave out a pose that looks elsewhere."
        )
    if not poses_known and not best_triples(probes, np.ones(len(shared), bool)):
        raise UndeterminedError(
            "The display did not move to three different distances from the part, so the depth is undetermined. "
            "Move it towards or away from the part between poses, by a third of its distance or so, and tilt it."
        )
