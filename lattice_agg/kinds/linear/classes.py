"""The closed classes of a linear fast process, and each state's chance of ending in them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from lattice_agg.base.types import Array


class Classes(NamedTuple):
    """Of F^period. A class of F that cycles through d groups of states gives d of them."""

    members: np.ndarray  # (classes, states), booleans. A transient state is in none.
    reached: np.ndarray  # likewise: whether the state can end in that class
    permutation: np.ndarray  # C: entry [a, b] is 1 if one step of F takes class b to class a
    period: int


def closed_classes(linked: np.ndarray) -> Classes:
    """From booleans, true at [i, j] if a step leads from j to i. Nothing numerical is decided."""
    graph = scipy.sparse.csr_array(linked.T)
    parts = csgraph.connected_components(graph, connection="weak")[1]
    groups = csgraph.connected_components(graph, connection="strong")[1]
    sources, targets = graph.nonzero()
    left = groups[sources[groups[sources] != groups[targets]]]
    members: list[np.ndarray] = []
    following: list[int] = []
    period = 1
    for group in np.setdiff1d(groups, left):
        inside = groups == group
        depth = csgraph.dijkstra(graph, unweighted=True, indices=np.argmax(inside))
        depth, own = np.where(inside, depth, 0).astype(int), inside[sources]
        length = int(np.gcd.reduce(depth[sources[own]] + 1 - depth[targets[own]]))
        following += [len(members) + (place + 1) % length for place in range(length)]
        members += [inside & (depth % length == place) for place in range(length)]
        period = math.lcm(period, length)
    firsts = np.argmax(members, axis=1)
    order = np.lexsort((firsts, parts[firsts]))
    backwards = scipy.sparse.csr_array(_linked_after(linked, period))
    reached = np.isfinite(csgraph.dijkstra(backwards, unweighted=True, indices=firsts[order]))
    permutation = np.eye(len(members))[:, following][order][:, order]
    return Classes(np.array(members)[order], reached, permutation, period)


def chances(classes: Classes, step: np.ndarray) -> np.ndarray:
    """U for the matrix of one step. What is 0 or 1 by the links alone is exactly so."""
    if (classes.reached.sum(axis=0) == 1).all():
        return classes.reached.astype(float)
    moves = np.linalg.matrix_power(step, classes.period) * (1 - np.eye(len(step)))
    totals, passing = classes.members.astype(float), ~classes.members.any(axis=0)
    # Where the next move leads. A slow leak would be lost in 1 less the chance of staying.
    jumps = moves[:, passing] / moves[:, passing].sum(axis=0)
    balance = np.eye(passing.sum()) - jumps[passing]
    totals[:, passing] = np.linalg.solve(balance.T, (totals @ jumps).T).T
    totals = np.maximum(totals, 0) * classes.reached
    return totals / totals.sum(axis=0)


def traced_chances(members: Array, cycle: jax.Array) -> jax.Array:
    """The same from F^period, with derivatives."""
    ends, identity = jnp.asarray(members, cycle.dtype), jnp.eye(len(cycle), dtype=cycle.dtype)
    return jnp.linalg.solve((identity - cycle * (1 - ends.sum(axis=0))).T, ends.T).T


def _linked_after(linked: np.ndarray, steps: int) -> np.ndarray:
    if steps == 1:
        return linked
    half = _linked_after(linked, steps // 2).astype(float)
    return (half @ half @ linked if steps % 2 else half @ half) > 0
