"""Cut a graph into blocks: stretches of about a second's work, each of which becomes one task.

The keys are taken in the order in which one thread would make them, and fill one block after
another. A key that needs values from several blocks goes to a block of the next level. Values only
pass from a lower level to a higher one, so no block waits for its neighbour.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dask.typing import Key

from windshed.core.runtime.graph import Needs, depth_first, in_key_order, name_of, users_of
from windshed.core.runtime.work import READ_BYTES_A_SECOND, Cost, Role

BLOCK_S = 1.5
_SHORTEST_S = 0.1  # a shorter block would spend more on its requests than on its work
_WAVES = 4  # blocks for each thread in a short job, so that the last ones leave little idle
_MOST_INPUTS = 32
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
    try:
        return _Partition(needs, goals, cost, threads).blocks()
    except _WastefulError:  # as where all maps of a long record are turned into time series
        return _chains(needs, goals)


class _WastefulError(Exception):
    """The blocks would read much of the input many times, or hold too much of it."""


class _Partition:
    def __init__(self, needs: Needs, goals: Sequence[Key], cost: dict[Key, Cost], threads: int):
        self.needs, self.goals, self.cost = needs, goals, cost
        once = {key for key, each in cost.items() if not each.may_repeat}
        self.own_needs = {
            key: in_key_order(once.intersection(own)) for key, own in needs.items() if key in once
        }
        self.users = users_of(self.own_needs)
        total = sum(each.seconds for each in cost.values())
        is_estimated = any(each.role is Role.KERNEL for each in cost.values())
        self.longest_s = min(max(total / threads, _SHORTEST_S * is_estimated), 4 * BLOCK_S)
        self.usual_s = min(max(total / threads / _WAVES, _SHORTEST_S * is_estimated), BLOCK_S)
        self.spare_s = total + _MOST_WASTE * total + _HARMLESS_S
        self.all: list[Block] = []
        self.open: dict[int, _OpenBlock] = {}
        self.block_of: dict[Key, Block] = {}
        self.kernel_level = 0

    def blocks(self) -> list[Block]:
        goals, names = set(self.goals), set[Any]()
        for key in depth_first(self.own_needs, self.users, self.goals, self._is_light):
            # A goal's kernels stay together, unless it needs more than one chunk of one of them.
            may_close = False
            if not self._is_light(key):
                if may_close := not names or name_of(key) in names:
                    names.clear()
                names.add(name_of(key))
            self._add(key, self._block_for(key, may_close))
            if key in goals:
                names.clear()
        self._require_little_traffic()
        return self.all

    def _is_light(self, key: Key) -> bool:
        return self.cost[key].role is Role.LIGHT and bool(self.own_needs[key])

    def _block_for(self, key: Key, may_close: bool) -> "_OpenBlock":
        sources = {self.block_of[need] for need in self.own_needs[key]}
        is_kernel = self.cost[key].role is Role.KERNEL
        level = max((block.level for block in sources), default=self.kernel_level * is_kernel)
        current = self.open.get(level)
        if highest := {block for block in sources if block.level == level}:
            if (
                current
                and highest == {current.block}
                and self._stays(key, current, sources, may_close)
            ):
                return current
            level += 1
            current = self.open.get(level)
        if is_kernel:  # one with no input joins its fellows, which may wait for a shared table
            self.kernel_level = level
        if current is None or not current.takes(sources, may_close):
            self.all.append(Block(level))
            current = self.open[level] = _OpenBlock(self.all[-1])
        return current

    def _stays(self, key: Key, current: "_OpenBlock", sources: set[Block], may_close: bool) -> bool:
        """Whether a key joins the block that makes its input. A shared table is made apart."""
        if self.cost[key].role is Role.KERNEL:
            local = (need for need in self.own_needs[key] if self.block_of[need] is current.block)
            return all(len(self.users[need]) == 1 for need in local)
        return current.takes(sources, may_close)

    def _add(self, key: Key, current: "_OpenBlock") -> None:
        block = self.block_of[key] = current.block
        for need in self.own_needs[key]:
            if (source := self.block_of[need]) is not block:
                source.exports[need] = block.inputs[source] = None
        reading_s = self._read_for(key, current)
        if not block.keys:  # the next keys may well share this reading, so it is spread over more
            current.most_s = min(max(self.usual_s, 3 * reading_s), self.longest_s)
        block.keys.append(key)
        block.seconds += reading_s + self.cost[key].seconds
        block.reads = block.reads or not self._is_light(key)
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
