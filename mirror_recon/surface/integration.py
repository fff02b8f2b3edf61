"""Integrate the normals, held in place by the triangulated depths."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, rms
from mirror_recon.geometry.vectors import inner, mirror_normals
from mirror_recon.progress import Progress, silent
from mirror_recon.surface.edges import Edges, rises
from mirror_recon.surface.multigrid import Multigrid, Network
from mirror_recon.surface.triangulation import BLOCK, Rays


class Integration:
    """N whole pixels, joined by `edges`, of which every connected piece has some `mass`.

    `level` is the (N,) triangulated log depth and `mass` its inverse variance. `rise_weight` is the (N,) inverse
    variance of the log depth's change over one pixel. The normals depend on the depth, so the two are renewed in turn.
    """

    def __init__(self, pixels: Array, rays: Rays, edges: Edges, rise_weight: Array, level: Array, mass: Array) -> None:
        self._pixels, self._rays, self._level, self._mass = pixels, rays, level, mass
        variance = 1 / rise_weight
        self._precision = float(np.mean(variance)) ** 0.5
        weight = 2 / (variance.take(edges.first) + variance.take(edges.second))
        self.solver = Multigrid(Network(edges.first, edges.second, weight, mass), pixels)
        self._coarse = min(2, self.solver.coarsest)

    def outline(self, guess: Array) -> Array:
        """(N,) nearly right depths from rough ones, for which one pixel in 16 does the work."""
        node, masses = self.solver.ancestors(self._coarse), self.solver.network(self._coarse).mass
        chosen, inner_pixels = np.empty(len(masses), np.intp), self._pixels.astype(np.int32) & 3 == 1
        chosen[node] = np.arange(len(node))
        central = np.flatnonzero(inner_pixels[:, 0] & inner_pixels[:, 1])
        chosen[node[central]] = central
        pull = np.bincount(node, self._mass * (self._level - np.log(guess))) / np.maximum(masses, 1e-30)
        few = self._rays.select(chosen)
        depth = self._iterate(self._coarse, few, guess[chosen], pull, 8, silent)[0]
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
        pull = self._level - np.log(depth)
        lift = inner(pull, self._mass) / self._mass.sum()
        final, left = self._iterate(0, self._rays, depth * np.exp(lift), pull - lift, 40, progress)
        # The chords' error grows with the square of their length, so the outline's shows how large it is.
        gap = float(np.std(final[::7] / depth[::7]))
        return final, float(np.hypot(left, gap / max(4**self._coarse - 1, 1)))

    def _iterate(
        self, level: int, rays: Rays, depth: Array, pull: Array, rounds: int, progress: Progress
    ) -> tuple[Array, float]:
        """From depths at the nodes of a level, whose logarithms lie below the triangulated ones by `pull`."""
        network = self.solver.network(level)
        for number in range(rounds):
            progress("measuring", 0.9 - 0.4 * 0.7**number)
            rise = rises(rays.rays * depth, rays.normals(depth), network.first, network.second)
            change = self.solver.solve(network.pull(rise, pull), 4, level)
            pull -= change
            depth = depth * np.exp(change)
            left = rms(change) / 40  # a round cuts the error by about as much
            if left < max(self._precision / 2, 5e-9) * 4**level:
                break
        return depth, left if number + 1 < rounds else rms(change)
