"""`cells_of` for calls from Python. The kernels' own leaves its result on their stack."""

from app.spn.engines.multivariate.inference.row_evidence import RowEvidence


def cells_of(tile: RowEvidence, row: int) -> RowEvidence:
    return RowEvidence(*(part[row] for part in tile))
