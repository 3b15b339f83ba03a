"""Small blocks that differ only in their underlying, joined so as to be valued together.

Valuing a block has a fixed cost, which is most of the cost for a few options on one stock.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stream_risk.kernels.arrays import Ints
from stream_risk.pricing.blocks import Builder, Priced
from stream_risk.pricing.family import Derived
from stream_risk.schema.instruments import Lookup

# With a column per scenario, a larger stack would not fit the cache.
_STACK_ROWS = 64
# A block's fixed cost is about that of valuing this many instruments in one scenario.
_FIXED_COST = 1500


class Stacks:
    def __init__(self) -> None:
        self.blocks: list[Priced] = []
        self._terms: list[Sequence[Derived]] = []
        self._stacks: list[Priced] = []
        self._stack_of: dict[int, int] = {}

    def add(self, priced: Priced, terms: Sequence[Derived]) -> int:
        """Gives the block's number."""
        self.blocks.append(priced)
        self._terms.append(terms)
        return len(self.blocks) - 1

    def join(self, builder: Builder, declared: Lookup) -> None:
        """Call this once all blocks are added."""
        alike: defaultdict[object, list[list[int]]] = defaultdict(lambda: [[]])
        for block, (priced, terms) in enumerate(zip(self.blocks, self._terms, strict=True)):
            key = terms[0].stack_key(declared)
            if key is not None and not priced.inputs.reads_underlying_twice:
                groups = alike[key]
                if sum(len(self._terms[n]) for n in groups[-1]) + len(terms) > _STACK_ROWS:
                    groups.append([])
                groups[-1].append(block)
        for group in (group for groups in alike.values() for group in groups if len(group) > 1):
            terms = [one for block in group for one in self._terms[block]]
            parameter = np.concatenate([self.blocks[block].parameter[:, 0] for block in group])
            self._stack_of |= dict.fromkeys(group, len(self._stacks))
            self._stacks.append(builder.build(terms, builder.now, parameter))

    def covering(self, blocks: Ints, scenarios: int) -> list[Priced]:
        """What is quickest to value for these blocks' instruments. It may hold others too."""
        found: list[Priced] = []
        wanted: defaultdict[int | None, list[Priced]] = defaultdict(list)
        for block in np.unique(blocks[blocks >= 0]).tolist():
            wanted[self._stack_of.get(block)].append(self.blocks[block])
        for stack, own in wanted.items():
            if stack is not None:
                spare = len(self._stacks[stack].numbers) - sum(len(one.numbers) for one in own)
                if spare * scenarios < (len(own) - 1) * _FIXED_COST:
                    own = [self._stacks[stack]]
            found += own
        return found
