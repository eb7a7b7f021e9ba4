"""Cut a graph into blocks: stretches of a second or two of work, each of which becomes one task.

The keys are taken in the order in which one thread would make them, and fill one block after
another. A key that needs values from several blocks goes to a block of the next level. Values only
pass from a lower level to a higher one, so no block waits for its neighbour.
"""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from dask.typing import Key

from windshed.core.runtime.graph import Needs, depth_first, in_key_order, name_of, users_of
from windshed.core.runtime.work import MARKED, READ_BYTES_A_SECOND, REPEATED, Cost, Role

BLOCK_S = 0.9
_LARGE_CLUSTER = 32  # threads, past which blocks are twice as long: a task costs the scheduler 2 ms
_SHORTEST_S = 0.1  # a shorter block would spend more on its requests than on its work
_WAVES = 4  # blocks for each thread at least, where their cost is unknown
_SHARED, _LONGEST = 1 / 6, 6  # a block grows, up to 6 times, until less than this is read again
_MOST_INPUTS = 32
_MANY_USERS = 64  # the users of a value that has more are spread over blocks
_MOST_BYTES = 2**30  # that a block may have to hold
_MOST_WASTE, _HARMLESS_S = 1.5, 2  # reading twice and passing values on, over the work itself


@dataclass(eq=False)
class Block:
    level: int
    """It takes values only from blocks of lower levels."""
    keys: list[Key] = field(default_factory=list)
    """In order, without the reading that it does for itself."""
    inputs: dict["Block", None] = field(default_factory=dict)
    exports: dict[Key, None] = field(default_factory=dict)
    """The values that other blocks need."""
    seconds: float = 0.0
    reads: bool = False
    """Whether it should wait in the queue, rather than hurry to its inputs."""


def partition(
    needs: Needs, goals: Sequence[Key], costs: Mapping[Any, Cost], threads: int, share: float = 1
) -> list[Block]:
    """Blocks in the order of their first keys. Each goal is in exactly one.

    The goals may be a `share` of the job that the threads will work on.
    """
    block_s = BLOCK_S * (2 if threads > _LARGE_CLUSTER else 1)
    cost = {key: costs[name_of(key)] for key in needs}
    for busy in (threads, threads / 4, threads / 256):  # longer blocks read less twice
        with suppress(_WastefulError):
            return _Partition(needs, goals, cost, busy * share, block_s).blocks()
    return _chains(needs, goals)  # as where the maps of a long record become time series


def _usual_s(each_thread_s: float, block_s: float, is_marked: bool) -> float:
    """The length of a block, such that every thread gets the same number of them."""
    if not is_marked:  # the work may be far slower than it looks, and uneven
        return min(each_thread_s / _WAVES, block_s)
    waves = max(round(each_thread_s / block_s), 1) if block_s else math.inf
    return max(each_thread_s / waves, min(_SHORTEST_S, block_s))


class _WastefulError(Exception):
    """The blocks would read much of the input many times, or hold too much of it."""


class _Partition:
    def __init__(
        self,
        needs: Needs,
        goals: Sequence[Key],
        cost: dict[Key, Cost],
        threads: float,
        block_s: float,
    ):
        self.needs, self.goals, self.cost = needs, goals, cost
        once = {key for key, each in cost.items() if each.role not in REPEATED}
        self.own_needs = {
            key: in_key_order(once.intersection(own)) for key, own in needs.items() if key in once
        }
        """Among the keys that are made once. The rest is reading."""
        self.users = users_of(self.own_needs)
        common = {key for key, users in self.users.items() if len(users) > _MANY_USERS}
        self.light = {
            key
            for key, own in self.own_needs.items()
            if own and cost[key].role is Role.LIGHT and common.isdisjoint(own)
        }
        total = sum(each.seconds for each in cost.values())
        self.usual_s = _usual_s(
            total / threads, block_s, any(each.role in MARKED for each in cost.values())
        )
        self.share_s = max(total / threads / 2, self.usual_s)
        self.spare_s = (1 + _MOST_WASTE) * total + _HARMLESS_S
        """What the blocks may still spend before they count as wasteful."""
        self.all: list[Block] = []
        self.open: dict[int, Block] = {}
        self.read: dict[int, set[Key]] = {}
        """By level: the block that is being filled, and what it reads."""
        self.block_of: dict[Key, Block] = {}
        self.kernel_level = 0

    def blocks(self) -> list[Block]:
        goals, names = set(self.goals), set[Any]()
        for key in depth_first(self.own_needs, self.users, self.goals, self.light.__contains__):
            # A goal's kernels stay together, unless it needs more than one chunk of one of them.
            may_close = False
            if key not in self.light:
                may_close = not names or name_of(key) in names
                if may_close:
                    names.clear()
                names.add(name_of(key))
            self._place(key, may_close)
            if key in goals:
                names.clear()
        self._require_little_traffic()
        return self.all

    def _place(self, key: Key, may_close: bool) -> None:
        sources = {self.block_of[need] for need in self.own_needs[key]}
        block = self.block_of[key] = self._block_for(key, sources, may_close)
        for need in self.own_needs[key]:
            if (source := self.block_of[need]) is not block:
                source.exports[need] = block.inputs[source] = None
        new = self._reading(key, self.read[block.level])
        if sum(cost.bytes for cost in new.values() if cost.role is Role.READ) > _MOST_BYTES:
            raise _WastefulError
        self.read[block.level].update(new)
        seconds = self.cost[key].seconds + sum(cost.seconds for cost in new.values())
        block.keys.append(key)
        block.seconds += seconds
        block.reads |= key not in self.light
        self._spend(seconds)

    def _block_for(self, key: Key, sources: set[Block], may_close: bool) -> Block:
        if len(sources) == 1 and key in self.light:  # the usual case, and the quickest
            (source,) = sources
            if self.open[source.level] is source:
                return source
        is_kernel = self.cost[key].role is Role.KERNEL
        # A kernel that needs no other joins its fellows, which may be waiting for a table.
        lowest = self.kernel_level if is_kernel else 0
        level = max((block.level for block in sources), default=lowest)
        if highest := {block for block in sources if block.level == level}:
            block = self.open[level]
            is_here = highest == {block} and not self._shares_input(key, block)
            if is_here and self._has_room(block, key, sources, may_close):
                return block
            level += 1
        if is_kernel:
            self.kernel_level = level
        if level not in self.open or not self._has_room(self.open[level], key, sources, may_close):
            self.open[level], self.read[level] = Block(level), set()
            self.all.append(self.open[level])
        return self.open[level]

    def _shares_input(self, key: Key, block: Block) -> bool:
        """Whether others wait for a key's input in this block, and should not wait for the key."""
        most = 1 if self.cost[key].role in MARKED else _MANY_USERS
        inputs = (need for need in self.own_needs[key] if self.block_of[need] is block)
        return any(len(self.users[need]) > most for need in inputs)

    def _has_room(self, block: Block, key: Key, sources: set[Block], may_close: bool) -> bool:
        """The values of all of a block's inputs stay in memory together."""
        if sources - {block} <= block.inputs.keys():
            return not (may_close and self._is_full(block, key))
        return len(block.inputs) < _MOST_INPUTS and not self._is_full(block, key)

    def _is_full(self, block: Block, key: Key) -> bool:
        """It goes on for longer if the next block would begin by reading much of the same."""
        if block.seconds < self.usual_s:
            return False
        read = self.read[block.level]
        shared_s = sum(cost.seconds for need, cost in self._reading(key).items() if need in read)
        return block.seconds >= min(shared_s / _SHARED, shared_s + self.share_s, _LONGEST * BLOCK_S)

    def _reading(self, key: Key, known: Container[Key] = ()) -> dict[Key, Cost]:
        """All that a block must read and prepare for a key."""
        found, stack = dict[Key, Cost](), list(self.needs[key])
        while stack:
            if not ((need := stack.pop()) in self.own_needs or need in known or need in found):
                found[need] = self.cost[need]
                stack += self.needs[need]
        return found

    def _spend(self, seconds: float) -> None:
        self.spare_s -= seconds
        if self.spare_s < 0:
            raise _WastefulError

    def _require_little_traffic(self) -> None:
        """A block gets all that its inputs export, and not only what it needs."""
        sizes = {block: sum(self.cost[key].bytes for key in block.exports) for block in self.all}
        for block in (block for block in self.all if block.inputs):
            own = {need for key in block.keys for need in self.own_needs[key]}
            needed = sum(self.cost[key].bytes for key in own if self.block_of[key] is not block)
            needless = sum(sizes[source] for source in block.inputs) - needed
            if needless > _MOST_BYTES:
                raise _WastefulError
            self._spend(needless / READ_BYTES_A_SECOND)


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
