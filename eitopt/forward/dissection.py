"""Nested dissection: an order of elimination that keeps the factor of a sparse matrix small.

A graph is cut in two by a small set of vertices, which are eliminated last, and each half is then
cut likewise (George, SIAM J. Numer. Anal. 10, 1973). The cuts lie about midway between pairs of
distant vertices, and the best of several is taken.
"""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from eitopt.arrays import Array, Matrix

_LEAF = 400  # vertices, which are not cut further
_POLES = 5  # the distant vertices
_SHARES = 0.35, 0.425, 0.5, 0.575, 0.65  # of the vertices, on the first side of a cut


def dissected_order(graph: Matrix, rank: Array) -> Array:
    """Order the vertices of a symmetric graph. Within a last piece, they go by their `rank`."""
    graph = sparse.csr_array(graph + sparse.eye_array(len(rank)), dtype=np.float32)
    return _ordered(graph, _heights(graph), rank, np.arange(len(rank)))


def _heights(graph: Matrix) -> Array:
    """Give the vertices (n, h) coordinates, from their distances to a few that lie far apart."""
    # Each vertex's neighbours are averaged in, or else many would have the same height.
    mean = sparse.diags_array(1 / graph.sum(axis=1)) @ graph
    distances, nearest = [], np.zeros(graph.shape[0])
    for _ in range(_POLES + 1):
        steps = csgraph.dijkstra(graph, indices=nearest.argmax(), unweighted=True)
        distances.append(mean @ (mean @ (mean @ steps.clip(max=len(steps)))))
        nearest = np.min(distances[-_POLES:], axis=0)
    return np.column_stack([a - b for a, b in combinations(distances[1:], 2)])


def _ordered(graph: Matrix, heights: Array, rank: Array, vertices: Array) -> Array:
    if len(vertices) <= _LEAF:
        return vertices[np.argsort(rank[vertices])]
    first = _best_side(graph, heights[vertices])
    cut = _separator(graph, first)
    halves = [np.flatnonzero(side & ~cut) for side in (first, ~first)]
    return np.concatenate(
        [
            *(_ordered(graph[own][:, own], heights, rank, vertices[own]) for own in halves),
            vertices[cut],
        ]
    )


def _best_side(graph: Matrix, heights: Array) -> Array:
    """Give the vertices on one side of the cut that has the fewest beside it, for its balance."""
    n = len(heights)
    ranks = np.argsort(np.argsort(heights, axis=0, kind="stable"), axis=0).astype(np.int32)
    around, ends = ranks[graph.indices], (n * np.array(_SHARES)).astype(int)[:, None, None]
    highest, lowest = (
        each.reduceat(around, graph.indptr[:-1]) for each in (np.maximum, np.minimum)
    )
    beside = np.sum((lowest < ends) & (highest >= ends), axis=1)
    costs = beside / (ends * (n - ends))[:, 0]
    share, way = np.unravel_index(costs.argmin(), costs.shape)
    return ranks[:, way] < ends[share, 0, 0]


def _separator(graph: Matrix, first: Array) -> Array:
    """Give the fewest vertices that cover all edges between the sides, by Kőnig's theorem."""
    left, right = np.flatnonzero(first), np.flatnonzero(~first)
    across = graph[left][:, right]
    partners = csgraph.maximum_bipartite_matching(across, perm_type="column")
    reached, is_matched = partners < 0, partners >= 0
    while True:
        hit = reached @ across > 0
        further = ~is_matched | hit[partners]
        if (further == reached).all():
            break
        reached = further
    cut = np.zeros(len(first), bool)
    cut[left[~reached]] = cut[right[hit]] = True
    return cut
