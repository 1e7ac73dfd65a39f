"""The training rows as evidence, for the methods that pass over the whole network."""

from collections.abc import Iterator

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.univariate.inference.leaf_values import Block, block_for
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.numerics.threads import BLOCK_ROWS, row_blocks


class SpreadRows:
    """As in the collapsed sampler, leaves are uncut and see the spread values."""

    def __init__(self, net: Network, cells: TrainingCells) -> None:
        unbounded, region = np.full(net.n_columns, np.inf), np.full(cells.value.shape, -1, np.int32)
        self.support = Support(np.zeros(net.n_columns, bool), -unbounded, unbounded)
        self.evidence = Evidence(cells.value, region, np.zeros(1, np.int32), np.empty((0, 2)))
        self._net, self._block = net, block_for(net, min(BLOCK_ROWS, len(region)))

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, Block]]:
        """Each block's first row, and working memory of its size."""
        for rows in row_blocks(stop - start):
            size = rows.stop - rows.start
            yield start + rows.start, self._block if size == len(self._block.x) else block_for(self._net, size)
