"""Each draw's log density of each row."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import Support
from app.spn.engines.univariate.inference.leaf_values import block_for
from app.spn.engines.univariate.inference.passes import block_log_densities
from app.spn.engines.univariate.inference.single_row import DRAWS_AT_ONCE, row_log_densities
from app.spn.engines.univariate.network import Network
from app.spn.leaves.records import Parameters
from app.spn.numerics.jit import Floats
from app.spn.numerics.threads import BLOCK_ROWS, cores, in_parallel, row_blocks

if TYPE_CHECKING:
    from app.spn.engines.univariate.model import UnivariateModel

_FEW_ROWS = 6  # up to here, row by row beats a block that is mostly empty


@dataclass(frozen=True)
class Member:
    """One chain's network with its draws."""

    net: Network
    params: Parameters

    @property
    def n_draws(self) -> int:
        return len(self.params.weight)

    def log_densities(self, support: Support, evidence: Evidence) -> Floats:
        """Rows by draws."""
        out = np.empty((evidence.n_rows, self.n_draws))
        block = None
        for rows in row_blocks(evidence.n_rows):
            if block is None or len(block.x) != rows.stop - rows.start:
                block = block_for(self.net, rows.stop - rows.start)
            block_log_densities(self.net, support, self.params, evidence, rows.start, block, out)
        return out


def log_densities(model: "UnivariateModel", evidence: Evidence) -> Floats:
    """Rows by the draws of all members."""
    out = np.empty((evidence.n_rows, model.n_draws))
    if evidence.n_rows <= _FEW_ROWS and len(evidence.pieces) == 0 and evidence.region.max(initial=-1) < 0:
        for member, span in zip(model.members, model.spans, strict=True):
            value = np.empty((DRAWS_AT_ONCE, len(member.net.is_sum)))
            for row, point in enumerate(evidence.point):
                if not row_log_densities(member.net, model.support, member.params, point, value, out[row, span]):
                    out[row, span] = member.log_densities(model.support, evidence.take(slice(row, row + 1)))
        return out

    def answer(task: tuple[slice, int]) -> None:
        rows, index = task
        out[rows, model.spans[index]] = model.members[index].log_densities(model.support, evidence.take(rows))

    size = BLOCK_ROWS * int(np.clip(evidence.n_rows // (BLOCK_ROWS * cores()), 1, 8))
    in_parallel(answer, [(rows, i) for i in range(len(model.members)) for rows in row_blocks(evidence.n_rows, size)])
    return out
