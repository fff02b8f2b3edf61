"""A screened Poisson equation on a graph of pixels.

This is aggregation multigrid that knows the image grid. It needs only SciPy, and its coarsest level doubles as the
small copy of the problem on which the error bars are worked out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mirror_recon.arrays import Array

_COARSEST = 2000
"""Nodes that are solved directly, in a few milliseconds."""
_DAMPING = 0.85
"""Of the Jacobi sweeps. Undamped, they leave a checkerboard as it is."""


def components(count: int, first: Array, second: Array) -> Array:
    """(count,) labels from 0 of the connected parts of a graph with these (E,) edges."""
    # Runs of consecutive nodes are joined first. Of pixels in the image's order, that leaves a tiny graph.
    along, begins = second - first == 1, np.ones(count, np.int32)
    begins[second[along]] = 0
    run = np.cumsum(begins, dtype=np.int32) - 1
    first, second = run.take(first[~along]), run.take(second[~along])
    new = (np.diff(first, prepend=-1) | np.diff(second, prepend=-1)).astype(bool)
    graph = sparse.coo_matrix((np.ones(new.sum()), (first[new], second[new])), (run[-1] + 1,) * 2)
    return connected_components(graph, directed=False)[1].take(run)


@dataclass(frozen=True, eq=False)
class Network:
    """The cost sum(weight (x[second] - x[first] - rise)^2) + sum(precision (x - value)^2) over E edges and N nodes."""

    first: Array
    second: Array
    weight: Array
    precision: Array

    def parts(self) -> tuple[Array, sparse.coo_matrix]:
        """The (N,) diagonal D and the (N, N) links L of the normal matrix D - L - L^T."""
        count = len(self.precision)
        links = sparse.coo_matrix((self.weight, (self.first, self.second)), (count, count))
        return self.precision + links @ np.ones(count) + np.bincount(self.second, self.weight, count), links

    def matrix(self) -> sparse.csc_matrix:
        """The (N, N) normal matrix."""
        diagonal, links = self.parts()
        return (sparse.diags(diagonal) - links - links.T).tocsc()

    def direct_solver(self) -> Callable[[Array], Array]:
        """What turns (N,) or (N, M) right-hand sides into solutions. For small networks."""
        return splu(self.matrix(), "MMD_AT_PLUS_A").solve

    def right_side(self, rise: Array, value: Array) -> Array:
        """The (N,) right-hand side for (E,) rises and (N,) values."""
        flow, count = self.weight * rise, len(self.precision)
        return np.bincount(self.second, flow, count) - np.bincount(self.first, flow, count) + self.precision * value

    def coarser(self, column: Array, row: Array) -> tuple[Network, Array]:
        """The network of the connected nodes that share a (N,) column and row, and each node's (N,) parent."""
        block = row * (column.max() + 1) + column
        inside = block.take(self.first) == block.take(self.second)
        parent = components(len(block), self.first[inside], self.second[inside])
        count, outside = int(parent.max()) + 1, ~inside
        # Two fine edges side by side, twice as long, conduct like one.
        edges = (self.weight[outside] / 2, (parent.take(self.first[outside]), parent.take(self.second[outside])))
        merged = sparse.csr_matrix(edges, (count, count)).tocoo()
        return Network(merged.row, merged.col, merged.data, np.bincount(parent, self.precision, count)), parent


class _Level:
    """A network, and each node's (N,) `parent` in the next level. Its matrix costs too much to assemble."""

    def __init__(self, network: Network, parent: Array) -> None:
        self.network, self.parent = network, parent.astype(np.intp)
        self._diagonal, self._links = network.parts()
        self._backwards = self._links.T
        self.relax = _DAMPING / self._diagonal

    def times(self, x: Array) -> Array:
        image = self._diagonal * x
        image -= self._links @ x
        image -= self._backwards @ x
        return image

    def residual(self, right: Array, solution: Array) -> Array:
        image = self.times(solution)
        return np.subtract(right, image, out=image)

    def sweep(self, right: Array, solution: Array) -> None:
        step = self.residual(right, solution)
        step *= self.relax
        solution += step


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
        return solution

    def _cycle(self, right: Array, number: int, sweeps: int) -> Array:
        if number == self.coarsest:
            return self._solve_last(right)
        level = self._levels[number]
        solution = level.relax * right
        for _ in range(sweeps - 1):
            level.sweep(right, solution)
        # Coarse levels are cheap, and a second sweep there makes up for the blocky transfer between them.
        coarse = self._cycle(np.bincount(level.parent, level.residual(right, solution)), number + 1, 2)
        solution += coarse.take(level.parent)
        for _ in range(sweeps):
            level.sweep(right, solution)
        return solution
