"""Sets of supports, and the pool of those that are still open."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: What a node says of each block.
OUT, FREE, IN = 0, 1, 2
_MAX_POOL_BYTES = 2**27


class Nodes(NamedTuple):
    """A batch of nodes. Each is the supports that fill its `slots` from its free blocks."""

    states: np.ndarray  # (batch, n_blocks)
    slots: np.ndarray  # (batch,)
    bounds: np.ndarray  # (batch, n_points)
    #: Where the relaxation is to start, in a form of its own.
    starts: np.ndarray  # (batch, any)

    def at(self, index: np.ndarray | slice) -> Nodes:
        return Nodes(*(field[index] for field in self))

    @property
    def size(self) -> int:
        return len(self.slots)

    def blocks(self, state: int) -> np.ndarray:
        """Each node's blocks in that state, of which all nodes must have equally many."""
        return np.nonzero(self.states == state)[1].reshape(self.size, -1)


class Pool:
    """Open nodes, in arrays that grow as needed."""

    def __init__(self, root: Nodes) -> None:
        self._store, self.size = root, root.size
        self._capacity = 2 + _MAX_POOL_BYTES // sum(field[:1].nbytes for field in root)

    @property
    def nodes(self) -> Nodes:
        return self._store.at(slice(self.size))

    @property
    def full(self) -> bool:
        return self.size >= self._capacity

    def push(self, nodes: Nodes) -> None:
        end = self.size + nodes.size
        if end > self._store.size:
            # Column by column, the bounds at one point are quick to search.
            larger = Nodes(
                np.empty((2 * end, nodes.states.shape[1]), dtype=np.int8),
                np.empty(2 * end, dtype=np.intp),
                np.empty((2 * end, nodes.bounds.shape[1]), order="F"),
                np.empty((2 * end, nodes.starts.shape[1]), dtype=nodes.starts.dtype),
            )
            for new, old in zip(larger, self.nodes, strict=True):
                new[: self.size] = old
            self._store = larger
        for stored, field in zip(self._store, nodes, strict=True):
            stored[self.size : end] = field
        self.size = end

    def pop(self, index: np.ndarray) -> Nodes:
        """Take out the nodes at distinct places, and fill the holes from the end."""
        taken, end = self._store.at(index), self.size - len(index)
        holes, last = index[index < end], np.setdiff1d(np.arange(end, self.size), index)
        for stored in self._store:
            stored[holes] = stored[last]
        self.size = end
        return taken


def smallest(keys: np.ndarray, eligible: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` smallest keys that are eligible."""
    index = np.flatnonzero(eligible)
    return index if len(index) <= count else index[np.argpartition(keys[index], count)[:count]]


def most_energy(energy: np.ndarray, states: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The greatest sum of `energy`, (batch, n_blocks), over a support of each node."""
    ranked = np.sort(energy * (states == FREE), axis=1)[:, ::-1][:, : slots.max()]
    taken = np.arange(ranked.shape[1]) < slots[:, None]
    return (energy * (states == IN)).sum(axis=1) + (ranked * taken).sum(axis=1)


def branches(nodes: Nodes, appeal: np.ndarray) -> tuple[Nodes, Nodes]:
    """Take each node's most appealing free block, and leave it.

    For a last slot the free blocks are dealt into two hands instead. A fit on all of one hand often
    rules it out, for little more than the price of one support.
    """
    ranks = np.argsort(np.argsort(np.where(nodes.states == FREE, -appeal, np.inf), axis=1), axis=1)
    first, second = (nodes.at(np.arange(nodes.size)) for _ in range(2))
    dealt = (nodes.slots == 1)[:, None] & (nodes.states == FREE)
    best, in_first = (ranks == 0) & ~dealt, np.isin(ranks % 4, (0, 3))
    first.states[best], second.states[best] = IN, OUT
    first.slots[nodes.slots > 1] -= 1
    first.states[dealt & ~in_first] = second.states[dealt & in_first] = OUT
    return first, second


def rule_out(nodes: Nodes, energy: np.ndarray, needed: np.ndarray) -> None:
    """Put out the free blocks that are on no support with the `needed` energy.

    A node with no such support at all is left as it is.
    """
    others = most_energy(energy, nodes.states, np.maximum(nodes.slots - 1, 0))
    is_free = nodes.states == FREE
    hopeless = is_free & (energy < (needed - others)[:, None])
    enough = (is_free & ~hopeless).sum(axis=1) >= nodes.slots
    nodes.states[hopeless & enough[:, None]] = OUT
