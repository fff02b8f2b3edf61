"""A screened Poisson equation on a graph of pixels.

This is aggregation multigrid that knows the image grid. It needs only SciPy, and its coarsest level doubles as the
small copy of the problem on which the error bars are worked out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mirror_recon.arrays import Array

_COARSEST = 3000


def components(count: int, first: Array, second: Array) -> Array:
    """(count,) labels from 0 of the connected parts of a graph with these (E,) edges."""
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Network:
    """The cost sum(weight (x[second] - x[first] - rise)^2) + sum(mass (x - level)^2) over E edges and N nodes."""

    first: Array
    second: Array
    weight: Array
    mass: Array

    def matrix(self) -> sparse.csr_matrix:
        """The (N, N) normal matrix."""
        count = len(self.mass)
        upper = sparse.csr_matrix((self.weight, (self.first, self.second)), (count, count))
        diagonal = (
            self.mass + np.bincount(self.first, self.weight, count) + np.bincount(self.second, self.weight, count)
        )
        return sparse.diags(diagonal, format="csr") - (upper + upper.T)

    def pull(self, rise: Array, level: Array) -> Array:
        """The (N,) right-hand side for (E,) rises and (N,) levels."""
        flow, count = self.weight * rise, len(self.mass)
        return np.bincount(self.second, flow, count) - np.bincount(self.first, flow, count) + self.mass * level

    def coarser(self, column: Array, row: Array) -> tuple[Network, Array]:
        """The network of the connected nodes that share a (N,) column and row, and each node's (N,) parent."""
        block = row.astype(np.int64) << 32 | column
        inside = block[self.first] == block[self.second]
        parent = components(len(block), self.first[inside], self.second[inside])
        count, outside = int(parent.max()) + 1, ~inside
        # Two fine edges side by side, twice as long, conduct like one.
        edges = (self.weight[outside] / 2, (parent[self.first[outside]], parent[self.second[outside]]))
        merged = sparse.csr_matrix(edges, (count, count)).tocoo()
        return Network(merged.row, merged.col, merged.data, np.bincount(parent, self.mass, count)), parent


class Multigrid:
    """Solves the normal equations of `network`, whose nodes are (N, 2) whole `pixels`.

    Every connected part of the network must have some mass.

    Attributes:
        coarsest: The network of the last level.
        ancestor: (N,) each node's node in it.
    """

    def __init__(self, network: Network, pixels: Array) -> None:
        column, row = pixels[:, 0].astype(np.int32), pixels[:, 1].astype(np.int32)
        self._levels: list[tuple[sparse.csr_matrix, Array, Array]] = []
        while len(network.mass) > _COARSEST and len(network.first):
            matrix, column, row = network.matrix(), column // 2, row // 2
            network, parent = network.coarser(column, row)
            self._levels.append((matrix, 0.85 / matrix.diagonal(), parent.astype(np.intp)))
            child = np.empty(len(network.mass), np.intp)
            child[parent] = np.arange(len(parent))
            column, row = column[child], row[child]
        self.coarsest, self.ancestor = network, np.arange(len(network.mass))
        for _, _, parent in reversed(self._levels):
            self.ancestor = self.ancestor[parent]
        self.solve_coarsest = splu(network.matrix().tocsc()).solve

    def solve(self, right: Array, steps: int) -> Array:
        """An approximate (N,) solution after so many conjugate-gradient steps. Each cuts the error to about a third."""
        if not self._levels:
            return self.solve_coarsest(right)
        solution, residual, search, before = np.zeros_like(right), right.copy(), np.zeros_like(right), np.inf
        for _ in range(steps):
            smoothed = self._cycle(residual, 0)
            energy = np.einsum("i,i", residual, smoothed)
            if not energy > 0:
                break
            search *= energy / before
            search += smoothed
            image, before = self._levels[0][0] @ search, energy
            length = energy / np.einsum("i,i", search, image)
            solution += length * search
            residual -= length * image
        return solution

    def _cycle(self, right: Array, level: int) -> Array:
        if level == len(self._levels):
            return self.solve_coarsest(right)
        matrix, relax, parent = self._levels[level]
        solution = relax * right
        # Coarse levels are cheap, and a second sweep there makes up for the blocky transfer between them.
        for _ in range(level > 0):
            solution += relax * (right - matrix @ solution)
        solution += self._cycle(np.bincount(parent, right - matrix @ solution), level + 1)[parent]
        for _ in range(1 + (level > 0)):
            solution += relax * (right - matrix @ solution)
        return solution
