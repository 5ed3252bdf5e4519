"""Walks along the edges, whatever their weights."""

import numpy as np

from .jit import compiled


@compiled
def order_by_flow(
    source_start: np.ndarray,
    sources: np.ndarray,
    target_start: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
) -> int:
    """Fill `order` with the nodes that feed a loop, then the others, each after its inputs.

    Also fills `targets`, with each row in that order. Returns how many nodes feed a loop.
    """
    left = np.empty(len(order), np.int64)  # targets that have no place yet
    placed = done = len(order)
    for node in range(len(order)):
        left[node] = target_start[node + 1] - target_start[node]
        if left[node] == 0:
            placed -= 1
            order[placed] = node
    while done > placed:
        done -= 1
        for source in sources[source_start[order[done]] : source_start[order[done] + 1]]:
            left[source] -= 1
            if left[source] == 0:
                placed -= 1
                order[placed] = source
    looping = 0
    for node in range(len(order)):
        if left[node]:
            order[looping] = node
            looping += 1
    free_place = target_start.copy()
    for node in order:
        for source in sources[source_start[node] : source_start[node + 1]]:
            targets[free_place[source]] = node
            free_place[source] += 1
    return looping


@compiled
def spread(
    start: np.ndarray, neighbours: np.ndarray, is_open: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Whether each node is a seed, or is reached from one by way of open nodes."""
    is_reached = np.zeros(len(is_open), np.bool_)
    stack, size = np.empty(len(is_open), np.int32), 0
    for seed in seeds:
        stack[size], is_reached[seed] = seed, True
        size += 1
    while size:
        size -= 1
        node = stack[size]
        for other in neighbours[start[node] : start[node + 1]]:
            if is_open[other] and not is_reached[other]:
                stack[size] = other
                size += 1
            is_reached[other] = True
    return is_reached
