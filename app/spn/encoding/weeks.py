"""A weekly pattern in dates, such as no Sundays or office hours.

Each step of the column takes a number of the network's whole values in proportion to how often its time of the week
occurs. Along those the pattern is gone, so a smooth leaf brings it back in full.
"""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import chdtrc, xlogy

from app.spn.encoding.stored import Stored
from app.spn.numerics.jit import Floats, Indices

_DAYS, _HOURS = 7, 24
_CHANCE = 1e-3
_UNSEEN_ROWS = 0.01  # what a time of the week that no row has counts as
_WIDEST, _MOST_CODES = 2**20, 2**46


class Week(Stored):
    """From step `starts[i]` of each `period` on, a step is `widths[i]` codes wide."""

    period: int = Field(ge=2, le=2**40)
    starts: list[Annotated[int, Field(ge=0)]] = Field(min_length=1, max_length=_DAYS * _HOURS + 1)
    widths: list[Annotated[int, Field(ge=1, le=_WIDEST)]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.starts[0]
            or len(self.widths) != len(self.starts)
            or sorted({*self.starts, self.period})[:-1] != self.starts
        ):
            raise ValueError("the week's parts are out of order")
        return self

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """Each part's first step, width and first code; one more code closes the period."""
        starts, widths = np.array(self.starts, float), np.array(self.widths, float)
        return starts, widths, np.pad(np.cumsum(np.diff(starts, append=self.period) * widths), (1, 0))

    @property
    def mean_width(self) -> float:
        return float(self._parts[2][-1] / self.period)

    def first_code(self, steps: Floats) -> Floats:
        starts, widths, codes = self._parts
        weeks, rest = np.divmod(np.where(np.isfinite(steps), steps, 0), self.period)
        part = np.searchsorted(starts, rest, side="right") - 1
        return np.where(
            np.isfinite(steps), weeks * codes[-1] + codes[part] + (rest - starts[part]) * widths[part], steps
        )

    def frequency(self, steps: Floats) -> Floats:
        """How often each step's time of the week occurs, over how often the most usual one does."""
        starts, widths, _ = self._parts
        return np.asarray(
            widths[np.searchsorted(starts, np.nan_to_num(steps) % self.period, side="right") - 1] / widths.max()
        )

    def rarity(self, steps: Floats) -> Floats:
        """The share of rows at times of the week that are no more usual."""
        starts, widths, codes = self._parts
        shares = (widths <= widths[:, None]) @ np.diff(codes) / codes[-1]
        return np.asarray(shares[np.searchsorted(starts, steps % self.period, side="right") - 1].clip(max=1))

    def step_of(self, code: Floats) -> Floats:
        starts, widths, codes = self._parts
        weeks, rest = np.divmod(code, codes[-1])
        part = np.searchsorted(codes[:-1], rest, side="right") - 1
        return np.asarray(weeks * self.period + starts[part] + (rest - codes[part]) // widths[part])


def _rates(slots: Indices, rows: Floats, steps: Floats) -> Floats | None:
    """Rows for each step, by the slot of each part of the week, if they differ by more than chance."""
    seen, exposure = np.bincount(slots, rows), np.bincount(slots, steps)
    expected, used = exposure * rows.sum() / steps.sum(), exposure > 0
    statistic = 2 * xlogy(seen[used], seen[used] / expected[used]).sum()
    if used.sum() < 2 or chdtrc(used.sum() - 1, statistic) > _CHANCE:
        return None
    return np.asarray(((seen + _UNSEEN_ROWS) / np.maximum(exposure, 1))[slots])


def find_week(steps: Floats, origin: float, step: float, day: float) -> Week | None:
    """From the rows' step numbers. The other three are in the column's unit."""
    period, first, after = round(_DAYS * day / step), steps.min(), steps.max() + 1
    widest = min(_WIDEST, _MOST_CODES // max(after, -first, period, 1))
    if period < 2 or abs(period * step - _DAYS * day) > 1e-9 * day or widest < 100:
        return None
    hour, phase = day / _HOURS, origin % (_DAYS * day)
    starts = np.unique(np.append(np.ceil((np.arange(_DAYS * _HOURS) * hour - phase) / step - 1e-6) % period, 0))
    sizes, hours = np.diff(starts, append=period), ((phase + starts * step) / hour + 1e-6).astype(np.intp)
    rows = np.bincount(np.searchsorted(starts, steps % period, side="right") - 1, minlength=len(starts)).astype(float)
    within = np.diff(
        [end // period * sizes + (end % period - starts).clip(0, sizes) for end in (first, after)], axis=0
    )[0]
    days = (after - first) * step / day  # a pattern must come round at least twice
    cycles = [(hours // _HOURS % _DAYS, days >= 2 * _DAYS), (hours % _HOURS, days >= 2)]
    rates = [found for slots, seen_twice in cycles if seen_twice and (found := _rates(slots, rows, within)) is not None]
    if not rates:
        return None
    rate = np.prod(rates, axis=0)
    widths = np.maximum(np.rint(widest * rate / rate.max()), 1)
    return Week(period=period, starts=starts.astype(int).tolist(), widths=widths.astype(int).tolist())
