"""Integrate the normals, held in place by the triangulated depths."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, rms
from mirror_recon.geometry.vectors import inner, mirror_normals
from mirror_recon.progress import Progress, silent
from mirror_recon.surface.edges import Edges, rises
from mirror_recon.surface.multigrid import Multigrid, Network
from mirror_recon.surface.triangulation import BLOCK, Rays

_OUTLINE_ROUNDS, _MOST_ROUNDS = 8, 40
"""Of renewing the normals. Two or three are usual."""
_GRADIENT_STEPS = 4
"""In each round. More would outrun the normals, which are then stale."""
_ROUND_GAIN = 40
"""A round cuts the error by about this factor."""
_FINEST_CHANGE = 5e-9
"""Of the log depth: a few nanometres, where data without noise stop."""


class Integration:
    """N whole pixels, joined by `edges`, of which every connected piece has some `precision`.

    `log_depth` is (N,) triangulated, and `precision` is its inverse variance. `rise_weight` is the (N,) inverse
    variance of the log depth's change over one pixel. The normals depend on the depth, so the two are renewed in turn.
    """

    def __init__(
        self, pixels: Array, rays: Rays, edges: Edges, rise_weight: Array, log_depth: Array, precision: Array
    ) -> None:
        self._pixels, self._rays, self._log_depth, self._precision = pixels, rays, log_depth, precision
        variance = 1 / rise_weight
        self._rise_sigma = float(np.mean(variance)) ** 0.5
        weight = 2 / (variance.take(edges.first) + variance.take(edges.second))
        self.solver = Multigrid(Network(edges.first, edges.second, weight, precision), pixels)
        self._coarse = min(2, self.solver.coarsest)

    def outline(self, guess: Array) -> Array:
        """(N,) nearly right depths from rough ones, for which one pixel in 16 does the work."""
        node, precisions = self.solver.ancestors(self._coarse), self.solver.network(self._coarse).precision
        chosen, inner_pixels = np.empty(len(precisions), np.intp), self._pixels.astype(np.int32) & 3 == 1
        chosen[node] = np.arange(len(node))
        central = np.flatnonzero(inner_pixels[:, 0] & inner_pixels[:, 1])
        chosen[node[central]] = central
        gap = np.bincount(node, self._precision * (self._log_depth - np.log(guess))) / np.maximum(precisions, 1e-30)
        few = self._rays.select(chosen)
        depth = self._iterate(self._coarse, few, guess[chosen], gap, _OUTLINE_ROUNDS, silent)[0]
        points, normals, result = few.rays * depth, few.normals(depth), np.empty_like(guess)

        def fill(at: slice) -> None:
            # From the node's point along its tangent plane, and then along the chord that both normals ask for.
            point, normal, rays = points.take(node[at], 1), normals.take(node[at], 1), self._rays.rays[:, at]
            flat = inner(point, normal) / inner(rays, normal)
            normal += mirror_normals(rays, self._rays.target[:, at] - rays * flat)
            result[at] = inner(point, normal) / inner(rays, normal)

        in_parallel(fill, blocks(len(guess), BLOCK))
        return np.where(result > 0, result, guess)

    def refine(self, depth: Array, progress: Progress) -> tuple[Array, float]:
        """(N,) depths from those of `outline`, and the relative error that the iteration and the pixels' size leave."""
        gap = self._log_depth - np.log(depth)
        lift = inner(gap, self._precision) / self._precision.sum()
        gap -= lift
        final, left = self._iterate(0, self._rays, depth * np.exp(lift), gap, _MOST_ROUNDS, progress)
        # The chords' error grows with the square of their length, so the outline's shows how large it is.
        coarse_error = float(np.std(final[::7] / depth[::7]))
        return final, float(np.hypot(left, coarse_error / max(4**self._coarse - 1, 1)))

    def _iterate(
        self, level: int, rays: Rays, depth: Array, gap: Array, rounds: int, progress: Progress
    ) -> tuple[Array, float]:
        """From depths at the nodes of a level, whose logarithms lie below the triangulated ones by `gap`.

        Both arrays are changed.
        """
        network = self.solver.network(level)
        for number in range(rounds):
            progress("measuring", 0.9 - 0.4 * 0.7**number)
            rise = rises(rays.rays, rays.normals(depth), network.first, network.second, depth)
            right = network.right_side(rise, gap)
            del rise  # the solver's vectors are the peak of the memory
            change = self.solver.solve(right, _GRADIENT_STEPS, level)
            gap -= change
            moved = rms(change)
            depth *= np.exp(change, out=change)
            del right, change
            left = moved / _ROUND_GAIN
            if left < max(self._rise_sigma / 2, _FINEST_CHANGE) * 4**level:
                break
        return depth, left if number + 1 < rounds else moved
