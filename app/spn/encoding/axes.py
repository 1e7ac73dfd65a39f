"""A column's axis: from its values to the network's codes, and back.

A value becomes a position (its step on the column's grid, or itself), a position past a sharp edge falls into that
edge's sliver, and a weekly pattern stretches the steps. Step k occupies the positions from k - 1/2 to k + 1/2.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from app.spn.encoding.edges import Piece, Tail
from app.spn.encoding.months import LAST_DAY, nearest_monthly
from app.spn.encoding.steps import NOISE
from app.spn.encoding.stored import Number, Positive, Stored
from app.spn.encoding.weeks import Week
from app.spn.numerics.jit import Floats

OFF_GRID = 1e-6  # the share of a step that a question gets if it holds none of the recorded values there
HALF_UP = 0.500001  # a value half-way between two steps goes up, in any unit
Interval = tuple[float, float]


class Points(NamedTuple):
    """Plain values as intervals of codes, with the log of what each one's probability is multiplied by."""

    low: Floats
    high: Floats  # equal to `low` for a single code
    log_scale: Floats


class Axis(Stored):
    """With no field set it changes nothing, which is how format version 1 sees a column."""

    origin: Number = 0.0
    step: Positive | None = None
    digits: int | None = Field(None, ge=-120, le=120)
    day_of_month: int | None = Field(None, ge=1, le=LAST_DAY)
    # The recorded values of the steps that hold any other than origin + k * step, in order, and their rows.
    values: list[Number] = Field(default_factory=list)
    counts: list[Positive] = Field(default_factory=list)
    tails: list[Tail] = Field(default_factory=list, max_length=2)
    week: Week | None = None
    loose_week: Week | None = None  # a weekly pattern that the codes leave out, and only `synthesize` keeps to

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.counts) or (np.diff(self.values) <= 0).any():
            raise ValueError("the recorded values are out of order")
        if self.step is None and (
            self.values or self.week or self.loose_week or any(tail.share < 1 for tail in self.tails)
        ):
            raise ValueError("only a column with a step has recorded values")
        if len({tail.side for tail in self.tails}) < len(self.tails) or sum(t.share % 1 for t in self.tails) >= 1:
            raise ValueError("the tails overlap")
        return self

    @cached_property
    def listed(self) -> tuple[Floats, Floats, Floats]:
        """The listed values, their steps, and their shares of those."""
        values, counts = np.array(self.values), np.array(self.counts)
        steps = self.position(values)
        own = np.unique(steps, return_inverse=True)[1]
        return values, steps, counts / np.bincount(own, counts)[own]

    @cached_property
    def core(self) -> Interval:
        """The positions between the sharp edges."""
        edges = {tail.side: tail.edge for tail in self.tails}
        return edges.get(-1, -math.inf), edges.get(1, math.inf)

    @property
    def code_size(self) -> float:
        """In the column's units, on average."""
        return (self.step or 1.0) / (self.week.mean_width if self.week else 1.0)

    @property
    def is_even(self) -> bool:
        """Whether, short of the tails, values are a linear function of codes."""
        return not (self.values or self.week or self.day_of_month)

    def position(self, values: Floats) -> Floats:
        return values if self.step is None else np.floor((values - self.origin) / self.step + HALF_UP)

    def value_at(self, positions: Floats) -> Floats:
        if self.step is None:
            return positions
        values = self.origin + positions * self.step
        if self.day_of_month:
            return nearest_monthly(values, self.day_of_month)
        return (values if self.digits is None else values.round(self.digits)) + 0.0

    def slack(self, value: Any) -> Any:
        """How far rounding may have moved a recorded value. Decimals are worked out exactly, whatever the origin."""
        size = np.abs(value) + abs(self.origin) * (self.digits is None)
        return np.minimum(4 * NOISE * size, 0.01 * (self.step or 0))

    def code_edge(self, edges: Floats) -> Floats:
        """From the positions at which steps meet to the codes at which they do."""
        return edges if self.week is None else self.week.first_code(edges + 0.5) - 0.5

    def steps_within(self, low: float, high: float) -> Interval:
        """The positions that the grid's values from `low` to `high` occupy."""
        if self.step is None:
            return low, high
        first, last = nearest = self.position(np.array([low, high]))
        at_first, at_last = self.value_at(nearest)
        return float(first - 0.5 + (at_first < low - self.slack(low))), float(
            last + 0.5 - (at_last > high + self.slack(high))
        )

    def lent(self, steps: Any) -> Any:
        """The share of these steps that goes to tails."""
        return sum((tail.share * (steps == sum(tail.sliver) / 2) for tail in self.tails if tail.share < 1), 0.0)

    def tail_reach(self, tail: Tail, low: float, high: float) -> Interval:
        """The distances into the tail that the values from `low` to `high` cover."""
        near, far = sorted(tail.distance(end) for end in self.steps_within(low, high))
        return max(near, 0.0), max(far, 0.0)

    def points(self, values: Floats, as_density: bool) -> Points:
        """A density is even within a step. A probability is that of the recorded value itself."""
        low = self.position(values)
        log_scale, half = np.log1p(-self.lent(low)) + np.zeros(len(values)), 0.5 * (self.step is not None)
        if self.step is not None:
            log_scale += -math.log(self.step) if as_density else np.log(self._share_of_step(values, low))
        positions, low, high = low, low.copy(), low.copy()
        for tail in self.tails:
            if (beyond := (distance := tail.distance(positions)) > 0).any():
                distance = distance[beyond]
                # Far out, a step's two ends are one float.
                exact = np.log(np.maximum(tail.between(distance - half, distance + half), 1e-300))
                log_scale[beyond] += np.where((distance < 1e6) & (half > 0), exact, tail.log_density(distance))
                low[beyond], high[beyond] = tail.sliver[0] + half, tail.sliver[1] - half
        if self.week:
            low, high = self.week.first_code(low), self.week.first_code(high + 1) - 1
        return Points(low, high, log_scale)

    def pieces(self, low: float, high: float) -> list[Piece]:
        """A closed range of values as weighted intervals of codes. It holds all of each recorded value within it."""
        found = self._recorded_pieces(low, high)
        for tail in self.tails:
            if (share := float(tail.between(*self.tail_reach(tail, low, high)))) > 0:
                found.append((*tail.sliver, share))
        if not found and self.step and low < high:
            ends = self.points(np.array([low, high]), as_density=True)
            share = OFF_GRID * min((high - low) / self.step, 1) / 2
            parts = zip(
                ends.low.tolist(), ends.high.tolist(), (np.exp(ends.log_scale) * self.step).tolist(), strict=True
            )
            return _joined([(first - 0.5, last + 0.5, share * scale) for first, last, scale in parts])
        edges = self.code_edge(np.array(found).reshape(-1, 3)[:, :2]).tolist()
        return _joined([(first, last, piece[2]) for (first, last), piece in zip(edges, found, strict=True)])

    def _recorded_pieces(self, low: float, high: float) -> list[Piece]:
        first, last = self.steps_within(low, high)
        if self.step is None:
            first, last = max(first, self.core[0]), min(last, self.core[1])
            return [(first, last, 1.0)] if first < last else []
        # The steps at the range's ends and at the edges may count in part.
        values, steps, shares = self.listed
        ends = [end for end in self.position(np.array([low, high])).tolist() if math.isfinite(end)]
        inside = (values >= low - self.slack(low)) & (values <= high + self.slack(high))
        partial = {end: float(shares[own & inside].sum()) for end in ends if (own := steps == end).any()}
        for tail in self.tails:
            if tail.share < 1 and first < (lender := sum(tail.sliver) / 2) < last:
                partial.setdefault(lender, 1.0)
        found, start = [], max(first, self.core[0])
        for step, share in sorted(partial.items()):
            found += [(start, min(step - 0.5, last), 1.0), (step - 0.5, step + 0.5, share * (1 - self.lent(step)))]
            start = max(start, step + 0.5)
        found.append((start, min(last, self.core[1]), 1.0))
        return [piece for piece in found if piece[0] < piece[1] and piece[2] > 0]

    def _share_of_step(self, values: Floats, positions: Floats) -> Floats:
        """Of whole numbers."""
        listed, steps, shares = self.listed
        share = np.where(
            (self.value_at(positions) == values) & ~np.isin(positions, steps), 1, OFF_GRID / (self.step or 1)
        )
        if len(listed):
            place = np.searchsorted(listed, values).clip(max=len(listed) - 1)
            share = np.where(listed[place] == values, shares[place], share)
        return share


def _joined(pieces: list[Piece]) -> list[Piece]:
    """As few as can be, since each costs the kernels a visit to every leaf."""
    shares: dict[Interval, float] = {}
    for low, high, share in pieces:
        shares[low, high] = shares.get((low, high), 0.0) + share
    joined: list[Piece] = []
    for (low, high), share in sorted(shares.items()):
        share = 1.0 if abs(share - 1) < 1e-12 else share
        if joined and joined[-1][1:] == (low, share):
            low = joined.pop()[0]
        joined.append((low, high, share))
    return [piece for piece in joined if piece[2] > 0]
