"""Reconcile guessed steps into fold counts, by a minimum-cost flow.

The steps around a square of four samples must add up to zero. Squares where they do not are
sources and sinks, and a unit of flow between two squares changes the step that separates them
(Costantini's formulation of phase unwrapping).
"""

import heapq

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.compiling import compiled
from odl_mrt.unfolding.methods.native.steps import Steps

# Opposite directions differ in their last bit.
_RIGHT, _LEFT, _DOWN, _UP = range(4)
_CLOSED = -1
# Data that can be unfolded needs a few visits per square. The cap keeps the rest linear in time.
_VISITS_PER_SQUARE = 12
_SPARE_VISITS = 200_000


def reconcile(along: Steps, across: Steps) -> Array:
    """Return the counts whose steps cost least; the first column of counts is zero.

    `along` holds the steps along the detector and `across` those between angles, for an array
    whose first and last columns are a frame with one count throughout.
    """
    rows, links = along.folds.shape
    # A row of squares above and below the data lets flow in and out for free.
    excess = np.zeros((rows + 1, links), np.int32)
    excess[1:] += along.folds
    excess[:-1] -= along.folds
    excess[1:-1, :-1] += across.folds
    excess[1:-1, 1:] -= across.folds
    costs = np.full((rows + 1, links, 4), _CLOSED, np.int32)
    costs[:, :-1, _RIGHT] = costs[:, 1:, _LEFT] = 0
    costs[:-1, :, _DOWN] = np.ceil(along.raising)
    costs[1:, :, _UP] = np.ceil(along.lowering)
    costs[1:-1, :-1, _RIGHT] = np.ceil(across.lowering)
    costs[1:-1, 1:, _LEFT] = np.ceil(across.raising)

    # In scan order, the last sources would find all nearby sinks taken.
    sources = np.random.default_rng(0).permutation(np.flatnonzero(excess > 0))
    budget = _VISITS_PER_SQUARE * excess.size + _SPARE_VISITS
    # Made here, because a kernel takes a fifth of a second to compile `np.zeros` for each dtype.
    flow = np.zeros(costs.shape, np.int32)
    work = [np.zeros(excess.size, kind) for kind in (np.int64,) * 3 + (np.int32, np.int8)]
    _cheapest_flow(
        excess.ravel(), costs.reshape(-1, 4), sources, links, budget, flow.reshape(-1, 4), *work
    )
    folds = along.folds + flow[:-1, :, _DOWN]
    return np.cumsum(folds[:, :-1], axis=1, dtype=np.int64)


@compiled
def _cheapest_flow(
    excess: Array,
    costs: Array,
    sources: Array,
    width: int,
    budget: int,
    flow: Array,
    potential: Array,
    distance: Array,
    visited: Array,
    reached_in: Array,
    reached_by: Array,
) -> None:
    """Send each unit of `excess` to the nearest sink in turn, until `budget` visits are spent.

    The result is added to `flow`. The arrays after it are zeros to work in, one entry per square.
    The `potential` keeps costs non-negative when flow is taken back, so Dijkstra's search applies.
    """
    moves = (1, -1, width, -width)
    search = 0
    for source in sources:
        while excess[source] > 0 and budget > 0:
            search += 1
            reached_in[source], distance[source] = search, 0
            queue = [(0, source)]
            num_visited = 0
            while True:
                length, square = heapq.heappop(queue)
                if length > distance[square]:
                    continue
                if excess[square] < 0:
                    break
                visited[num_visited] = square
                num_visited += 1
                for move in range(4):
                    if costs[square, move] == _CLOSED:
                        continue
                    other = square + moves[move]
                    undoing = flow[square, move] < 0
                    cost = -costs[other, move ^ 1] if undoing else costs[square, move]
                    total = length + cost + potential[square] - potential[other]
                    if reached_in[other] != search or total < distance[other]:
                        reached_in[other], reached_by[other], distance[other] = search, move, total
                        heapq.heappush(queue, (total, other))
            budget -= num_visited
            for index in range(num_visited):
                potential[visited[index]] += distance[visited[index]] - length
            excess[square] += 1
            excess[source] -= 1
            while square != source:
                move = reached_by[square]
                flow[square, move ^ 1] -= 1
                square -= moves[move]
                flow[square, move] += 1
