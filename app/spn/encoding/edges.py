"""Sharp edges. The network stops there, and lends a sliver of its range to all that lies beyond.

So a fresh value past an edge is unlikely but possible, and says of other columns what the edge itself would.
Everything here is in positions: steps of the column's grid, or its own unit if it has none.
"""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.spn.encoding.stored import Number, Positive, Stored
from app.spn.numerics.jit import Floats

Piece = tuple[float, float, float]  # an interval, and the share of its probability that counts

_SHAPE = 4.0  # of the Lomax tail: heavy enough for any outlier, and with a variance
_FEW_STEPS = 12  # a column that spans no more is a set of levels, whatever their counts
_REPEATED = 5
_FEWEST_ROWS = 40
# At an even edge the outermost values span a third of what the next three times as many do, and in a tail 1.2 to 2
# times that. The more values there are to judge by, the closer to a tail a sharp edge may come.
_OUTER_VALUES, _SHARP_RATIOS = (5, 20), (0.7, 1.1)


class Tail(Stored):
    """What lies beyond `edge`, on the `side` +1 or -1, gets `share` of the network's probability of `sliver`.

    A share of one has the sliver to itself. A smaller one is taken from the column's last step.
    """

    side: Literal[-1, 1]
    edge: Number
    sliver: tuple[Number, Number]
    share: float = Field(gt=0, le=1)
    scale: Positive
    room: Positive | None  # up to the column's bound

    def distance(self, positions: Any) -> Any:
        return self.side * (positions - self.edge)

    def between(self, near: Any, far: Any) -> Any:
        """The share of the sliver that goes to distances from `near` to `far`."""
        near, far = (np.clip(distance, 0, self.room or np.inf) for distance in (near, far))
        with np.errstate(invalid="ignore"):
            within = -np.expm1(-_SHAPE * np.log1p(np.nan_to_num((far - near) / (self.scale + near), posinf=np.inf)))
        return self._total * self._survival(near) * within

    def log_density(self, distances: Floats) -> Floats:
        return math.log(self._total * _SHAPE / self.scale) - (_SHAPE + 1) * np.log1p(distances / self.scale)

    def quantile(self, distances: tuple[float, float], shares: Floats) -> Floats:
        """Within these distances."""
        near, far = distances
        reach = min(far, self.room or np.inf) - near
        within = -np.expm1(-_SHAPE * np.log1p(reach / (self.scale + near)))
        return np.asarray(
            near + (self.scale + near) * np.expm1(-np.log1p(-(shares * within).clip(0, 1 - 1e-12)) / _SHAPE)
        )

    def _survival(self, distance: Any) -> Any:
        return (1 + distance / self.scale) ** -_SHAPE

    @property
    def _total(self) -> float:
        return self.share / -math.expm1(-_SHAPE * math.log1p((self.room or math.inf) / self.scale))


def find_tail(ordered: Floats, side: Literal[-1, 1], bound: float, stepped: bool) -> Tail | None:
    """For that end of the sorted positions, if it is sharp and short of the `bound`."""
    outward, half = (ordered if side > 0 else -ordered[::-1]), 0.5 * stepped
    last, span, count = outward[-1], outward[-1] - outward[0], int(np.count_nonzero(outward == outward[-1]))
    if (room := side * bound - last - half) <= 0 or (stepped and abs(last) > 2**50):
        return None
    outer = int(np.clip(len(outward) // 12, *_OUTER_VALUES))
    if stepped and (count >= _REPEATED or span < _FEW_STEPS):
        spacing, alone = np.clip(last - outward[max(-count - 1, -len(outward))], 1, max(span / 10, 1)), False
    elif len(outward) >= _FEWEST_ROWS:
        width, further_in = last - outward[-outer - 1] + half, outward[-outer - 1] - outward[-4 * outer - 1]
        if not 0 < width < np.interp(outer, _OUTER_VALUES, _SHARP_RATIOS) * further_in:
            return None
        spacing = min(width / outer, (last - outward[-_REPEATED - 1] + half) / _REPEATED or math.inf)
        alone = spacing >= 2 or not stepped
    else:
        return None
    edge = last + half
    if alone:  # about half a row's worth of probability
        sliver, share = (edge, edge + min(np.floor(spacing / 2) if stepped else spacing / 2, room)), 1.0
    else:  # the more rows stop at the last step, the less likely is one beyond it; a constant has no scale for a slip
        sliver, share = (edge - 1, edge), 0.5 / (count + 1 + 500 * (span == 0)) ** 2.5
    if sliver[0] == sliver[1]:
        return None
    low, high = sorted(side * end for end in sliver)
    scale = (_SHAPE - 1) * max(spacing, half)
    return Tail(
        side=side, edge=side * edge, sliver=(low, high), share=share, scale=scale, room=room if room < 1e100 else None
    )
