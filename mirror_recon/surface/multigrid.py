"""A screened Poisson equation on a graph of pixels.

This is aggregation multigrid that knows the image grid. Its coarsest level doubles as the small copy of the problem on
which the error bars are worked out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mirror_recon.arrays import Array
from mirror_recon.kernels.library import Kernel

_COARSEST = 2000
"""Nodes that are solved directly, in a few milliseconds."""
_DAMPING = 0.85
"""Of the Jacobi sweeps. Undamped, they leave a checkerboard as it is."""

_label_parts = Kernel("label_parts")
_add_flows = Kernel("add_flows")
_link_nodes = Kernel("link_nodes")
_network_times = Kernel("network_times")
_jacobi_sweep = Kernel("jacobi_sweep")
_restrict_residual = Kernel("restrict_residual")
_prolong = Kernel("prolong")


def components(count: int, first: Array, second: Array, block: Array | None = None) -> Array:
    """(count,) labels from 0 of the connected parts of a graph with these (E,) edges. No part leaves its `block`."""
    labels = np.empty(count, np.int32)
    _label_parts(first, second, len(first), block, count, labels)
    return labels


@dataclass(frozen=True, eq=False)
class Network:
    """The cost sum(weight (x[second] - x[first] - rise)^2) + sum(precision (x - value)^2) over E edges and N nodes."""

    first: Array
    second: Array
    weight: Array
    precision: Array

    def matrix(self) -> sparse.csc_matrix:
        """The (N, N) normal matrix."""
        count = len(self.precision)
        links = sparse.coo_matrix((self.weight, (self.first, self.second)), (count, count))
        diagonal = self.precision + links @ np.ones(count) + np.bincount(self.second, self.weight, count)
        return (sparse.diags(diagonal) - links - links.T).tocsc()

    def direct_solver(self) -> Callable[[Array], Array]:
        """What turns (N,) or (N, M) right-hand sides into solutions. For small networks."""
        return splu(self.matrix(), "MMD_AT_PLUS_A").solve

    def right_side(self, rise: Array, value: Array) -> Array:
        """The (N,) right-hand side for (E,) rises and (N,) values."""
        right = np.multiply(self.precision, value, dtype=float)
        _add_flows(self.first, self.second, self.weight, rise, len(self.first), right)
        return right

    def coarser(self, column: Array, row: Array) -> tuple[Network, Array]:
        """The network of the connected nodes that share a (N,) column and row, and each node's (N,) parent."""
        block = row * (column.max() + 1) + column
        parent = components(len(block), self.first, self.second, block)
        first, second, count = parent.take(self.first), parent.take(self.second), int(parent.max()) + 1
        outside = np.flatnonzero(first != second)
        # Two fine edges side by side, twice as long, conduct like one.
        edges = (self.weight.take(outside) / 2, (first.take(outside), second.take(outside)))
        merged = sparse.csr_matrix(edges, (count, count)).tocoo()
        return Network(merged.row, merged.col, merged.data, np.bincount(parent, self.precision, count)), parent


class _Level:
    """A network with each node's links at hand, and its (N,) `parent` in the next level."""

    def __init__(self, network: Network, parent: Array) -> None:
        self.network, self.parent, self._coarse = network, parent, int(parent.max()) + 1
        count, edges, diagonal = len(parent), len(network.first), network.precision.astype(float)
        links = np.zeros(count + 2, np.int32), np.empty(2 * edges, np.int32), np.empty(2 * edges, np.float32)
        _link_nodes(network.first, network.second, network.weight, edges, count, *links, diagonal)
        self._matrix = (*links, np.ascontiguousarray(network.precision, float), count)
        self.relax = np.divide(_DAMPING, diagonal, out=diagonal)

    def times(self, x: Array) -> Array:
        image = np.empty(len(x))
        _network_times(*self._matrix, x, image)
        return image

    def swept(self, right: Array, solution: Array) -> Array:
        better = np.empty(len(right))
        _jacobi_sweep(*self._matrix, self.relax, right, solution, better)
        return better

    def coarse_residual(self, right: Array, solution: Array) -> Array:
        coarse = np.zeros(self._coarse)
        _restrict_residual(*self._matrix, self.parent, right, solution, coarse)
        return coarse


class Multigrid:
    """Solves the normal equations of `network`, whose nodes are (N, 2) whole `pixels`, or those of a coarser level.

    Every connected part of the network needs some precision. A node of level L stands for a square of 2^L pixels.

    Attributes:
        coarsest: The number of the last level, which is solved directly.
    """

    def __init__(self, network: Network, pixels: Array) -> None:
        column, row = pixels[:, 0].astype(np.int32), pixels[:, 1].astype(np.int32)
        self._levels: list[_Level] = []
        while len(network.precision) > _COARSEST and len(network.first):
            column, row = column >> 1, row >> 1
            coarser, parent = network.coarser(column, row)
            self._levels.append(_Level(network, parent))
            network, child = coarser, np.empty(len(coarser.precision), np.intp)
            child[parent] = np.arange(len(parent))
            column, row = column[child], row[child]
        self.coarsest, self._last = len(self._levels), network
        self._solve_last = network.direct_solver()

    def network(self, level: int) -> Network:
        """The network of a level."""
        return self._last if level == self.coarsest else self._levels[level].network

    def ancestors(self, level: int) -> Array:
        """(N,) each pixel's node in a level."""
        ancestor = np.arange(len(self.network(level).precision))
        for finer in reversed(self._levels[:level]):
            ancestor = ancestor.take(finer.parent)
        return ancestor

    def solve(self, right: Array, steps: int, level: int = 0) -> Array:
        """An approximate solution after so many conjugate-gradient steps. Each cuts the error to about a third."""
        if level == self.coarsest:
            return self._solve_last(right)
        solution, residual, search, before = np.zeros_like(right), right.copy(), np.zeros_like(right), np.inf
        for _ in range(steps):
            smoothed = self._cycle(residual, level, 1)
            energy = np.einsum("i,i", residual, smoothed)
            if not energy > 0:
                break
            search *= energy / before
            search += smoothed
            image, before = self._levels[level].times(search), energy
            length = energy / np.einsum("i,i", search, image)
            solution += np.multiply(search, length, out=smoothed)
            residual -= np.multiply(image, length, out=image)
            del smoothed, image  # before the next cycle makes its own
        return solution

    def _cycle(self, right: Array, number: int, sweeps: int) -> Array:
        if number == self.coarsest:
            return self._solve_last(right)
        level = self._levels[number]
        solution = level.relax * right
        for _ in range(sweeps - 1):
            solution = level.swept(right, solution)
        # Coarse levels are cheap, and a second sweep there makes up for the blocky transfer between them.
        coarse = self._cycle(level.coarse_residual(right, solution), number + 1, 2)
        _prolong(level.parent, coarse, len(solution), solution)
        for _ in range(sweeps):
            solution = level.swept(right, solution)
        return solution
