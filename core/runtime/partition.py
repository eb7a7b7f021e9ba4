"""Cut a graph into blocks: stretches of about a second's work, each of which becomes one task.

The keys are taken in the order in which one thread would make them, and fill one block after
another. A key that needs values from several blocks goes to a block of the next level. Values only
pass from a lower level to a higher one, so no block waits for its neighbour.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from dask.typing import Key

from windshed.core.runtime.graph import Needs, depth_first, in_key_order, name_of, users_of
from windshed.core.runtime.work import READ_BYTES_A_SECOND, REPEATED, Cost, Role

BLOCK_S = 1.5
_SHORTEST_S = 0.1  # a shorter block would spend more on its requests than on its work
_WAVES = 4  # blocks for each thread in a short job, so that the last ones leave little idle
_MOST_INPUTS = 32
_MANY_USERS = 64  # a value with more is a table, and its users are spread over blocks
_MOST_BYTES = 2**30  # that a block may have to hold
_MOST_WASTE, _HARMLESS_S = 1.5, 2  # reading twice and passing values on, over the work itself


@dataclass(eq=False)
class Block:
    level: int
    keys: list[Key] = field(default_factory=list)
    """In order, without the reading that it does for itself."""
    inputs: dict["Block", None] = field(default_factory=dict)
    exports: dict[Key, None] = field(default_factory=dict)
    """The values that other blocks need."""
    seconds: float = 0.0
    reads: bool = False
    """Whether it should wait in the queue, rather than hurry to its inputs."""


def partition(
    needs: Needs, goals: Sequence[Key], costs: Mapping[Any, Cost], threads: int
) -> list[Block]:
    """Blocks in the order of their first keys. Each goal is in exactly one."""
    cost = {key: costs[name_of(key)] for key in needs}
    for busy in dict.fromkeys([threads, 1]):  # longer blocks share more of their reading
        with suppress(_WastefulError):
            return _Partition(needs, goals, cost, busy).blocks()
    return _chains(needs, goals)  # as where the maps of a long record become time series


class _WastefulError(Exception):
    """The blocks would read much of the input many times, or hold too much of it."""


class _Partition:
    def __init__(self, needs: Needs, goals: Sequence[Key], cost: dict[Key, Cost], threads: int):
        self.needs, self.goals, self.cost = needs, goals, cost
        once = {key for key, each in cost.items() if each.role not in REPEATED}
        self.own_needs = {
            key: in_key_order(once.intersection(own)) for key, own in needs.items() if key in once
        }
        """Among the keys that are made once. The rest is reading."""
        self.users = users_of(self.own_needs)
        self.tables = {key for key, users in self.users.items() if len(users) > _MANY_USERS}
        self.light = {
            key
            for key, own in self.own_needs.items()
            if own and cost[key].role is Role.LIGHT and self.tables.isdisjoint(own)
        }
        total = sum(each.seconds for each in cost.values())
        shortest = _SHORTEST_S * any(each.role is Role.KERNEL for each in cost.values())
        self.usual_s = min(max(total / threads / _WAVES, shortest), BLOCK_S)
        self.share_s = max(total / threads, shortest)
        self.spare_s = (1 + _MOST_WASTE) * total + _HARMLESS_S
        self.all: list[Block] = []
        self.open: dict[int, _OpenBlock] = {}
        self.block_of: dict[Key, Block] = {}
        self.kernel_level = 0

    def blocks(self) -> list[Block]:
        goals, names = set(self.goals), set[Any]()
        for key in depth_first(self.own_needs, self.users, self.goals, self.light.__contains__):
            # A goal's kernels stay together, unless it needs more than one chunk of one of them.
            may_close = False
            if key not in self.light:
                if may_close := not names or name_of(key) in names:
                    names.clear()
                names.add(name_of(key))
            self._place(key, may_close)
            if key in goals:
                names.clear()
        self._require_little_traffic()
        return self.all

    def _place(self, key: Key, may_close: bool) -> None:
        sources = {self.block_of[need] for need in self.own_needs[key]}
        if len(sources) == 1 and key in self.light:  # the usual case, and the quickest
            (source,) = sources
            if (current := self.open[source.level]).block is source:
                return self._add(key, current)
        current = self._block_for(key, sources, may_close)
        for need in self.own_needs[key]:
            if (source := self.block_of[need]) is not current.block:
                source.exports[need] = current.block.inputs[source] = None
        current.block.reads |= key not in self.light
        return self._add(key, current)

    def _block_for(self, key: Key, sources: set[Block], may_close: bool) -> "_OpenBlock":
        is_kernel = self.cost[key].role is Role.KERNEL
        # A kernel that needs no other joins its fellows, which may be waiting for a table.
        level = max((block.level for block in sources), default=self.kernel_level * is_kernel)
        if highest := {block for block in sources if block.level == level}:
            current = self.open[level]
            is_here = highest == {current.block} and not self._shares_input(key, current.block)
            if is_here and current.takes(sources, may_close):
                return current
            level += 1
        if is_kernel:
            self.kernel_level = level
        if level not in self.open or not self.open[level].takes(sources, may_close):
            self.all.append(Block(level))
            self.open[level] = _OpenBlock(self.all[-1])
        return self.open[level]

    def _shares_input(self, key: Key, block: Block) -> bool:
        """Whether others wait for a key's input in this block, and should not wait for the key."""
        most = 1 if self.cost[key].role is Role.KERNEL else _MANY_USERS
        inputs = (need for need in self.own_needs[key] if self.block_of[need] is block)
        return any(len(self.users[need]) > most for need in inputs)

    def _add(self, key: Key, current: "_OpenBlock") -> None:
        block = self.block_of[key] = current.block
        reads = len(self.needs[key]) > len(self.own_needs[key])
        reading_s = self._read_for(key, current) if reads else 0
        if not block.keys:  # the next keys may well share this reading, so it is spread over more
            longest = min(self.share_s + reading_s, 4 * BLOCK_S)
            current.most_s = min(max(self.usual_s, 4 * reading_s), longest)
        block.keys.append(key)
        block.seconds += reading_s + self.cost[key].seconds
        self.spare_s -= reading_s + self.cost[key].seconds
        if self.spare_s < 0:
            raise _WastefulError

    def _read_for(self, key: Key, current: "_OpenBlock") -> float:
        """Note all that the block must read for a key, and return the seconds that this adds."""
        seconds, size, stack = 0.0, 0, list(self.needs[key])
        while stack:
            if (need := stack.pop()) not in current.read and need not in self.own_needs:
                current.read.add(need)
                cost = self.cost[need]
                seconds += cost.seconds
                size += cost.bytes * (cost.role is Role.READ)
                stack += self.needs[need]
        if size > _MOST_BYTES:
            raise _WastefulError
        return seconds

    def _require_little_traffic(self) -> None:
        """A block gets all that its inputs export, and not only what it needs."""
        sizes = {block: sum(self.cost[key].bytes for key in block.exports) for block in self.all}
        for block in self.all:
            own = (
                {need for key in block.keys for need in self.own_needs[key]} if block.inputs else ()
            )
            needed = sum(self.cost[key].bytes for key in own if self.block_of[key] is not block)
            needless = sum(sizes[source] for source in block.inputs) - needed
            self.spare_s -= needless / READ_BYTES_A_SECOND
            if needless > _MOST_BYTES or self.spare_s < 0:
                raise _WastefulError


@dataclass
class _OpenBlock:
    block: Block
    most_s: float = math.inf
    read: set[Key] = field(default_factory=set)

    @property
    def is_full(self) -> bool:
        return self.block.seconds >= self.most_s

    def takes(self, sources: set[Block], may_close: bool) -> bool:
        """Whether it has room for a key. The values of all its inputs stay in memory together."""
        if sources - {self.block} <= self.block.inputs.keys():
            return not (may_close and self.is_full)
        return not self.is_full and len(self.block.inputs) < _MOST_INPUTS


def _chains(needs: Needs, goals: Iterable[Key]) -> list[Block]:
    """Much as Dask would run it: nothing is done twice, and only straight lines are fused."""
    users, blocks, block_of = users_of(needs), [], dict[Key, Block]()
    needs = {key: in_key_order(own) for key, own in needs.items()}
    for key in depth_first(needs, users, goals, lambda key: False):
        if len(own := needs[key]) == 1 and len(users[own[0]]) == 1:
            block = block_of[own[0]]
        else:
            blocks.append(block := Block(0, reads=all(not needs[need] for need in own)))
            for need in own:
                block_of[need].exports[need] = block.inputs[block_of[need]] = None
        block.keys.append(key)
        block_of[key] = block
    return blocks
