"""Dependence between columns, measured on a sample of the rows."""

from functools import cached_property

import numpy as np
from scipy.special import entr

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.structure.latent import warped_cells, within
from app.spn.engines.multivariate.structure.warping import ColumnViews
from app.spn.engines.multivariate.warps import SCORES, STRAIGHT
from app.spn.numerics.jit import Flags, Floats, Indices, Ints, kernel
from app.spn.numerics.special import log

_MOST_ROWS, _MOST_PAIRED_CELLS = 10_000, 200_000_000
_MOST_EXCLUSIVE = 64
_FEWEST_PAIRS = 10


@kernel
def _link_gains(states: Ints, size: Ints, counts: Floats, totals: Floats, gains: Floats) -> None:
    """Leave-one-out mutual information: gains[a, b] gets the nats, over all rows, that knowing a saves on b.

    `states` is (variables, rows), with -1 where missing, and `size` (variables,); `counts` and `totals` are scratch.
    """
    for a in range(len(size)):
        for b in range(a):
            if size[a] * size[b] > settings.LARGEST_TABLE:
                continue
            counts[: size[a] * size[b]], totals[:, : max(size[a], size[b])], both = 0.0, 0.0, 0.0
            for row in range(states.shape[1]):
                if states[a, row] >= 0 and states[b, row] >= 0:
                    counts[states[a, row] * size[b] + states[b, row]] += 1.0
            for entry in range(size[a] * size[b]):
                totals[0, entry // size[b]] += counts[entry]
                totals[1, entry % size[b]] += counts[entry]
                both += counts[entry]
            for concentration in settings.LINK_PRIOR_ROWS:
                forth = back = 0.0
                for entry in range(size[a] * size[b]):
                    seen = counts[entry]
                    if seen > 0:
                        of_a, of_b = totals[0, entry // size[b]], totals[1, entry % size[b]]
                        forth += seen * log(
                            ((seen - 1) * both / (of_b - 0.7) + concentration) / (of_a - 1 + concentration)
                        )
                        back += seen * log(
                            ((seen - 1) * both / (of_a - 0.7) + concentration) / (of_b - 1 + concentration)
                        )
                gains[a, b], gains[b, a] = max(gains[a, b], forth), max(gains[b, a], back)


def _correlations(values: Floats) -> Floats:
    """Pairwise-complete correlations, with their eigenvalues clipped so that the matrix is positive definite."""
    present = ~np.isnan(values)
    centred = np.where(present, values - np.nansum(values, axis=0) / np.maximum(present.sum(axis=0), 1), 0)
    found, squares = centred.T @ centred, (centred**2).T @ present
    found /= np.sqrt(squares * squares.T).clip(1e-150)
    if not present.all():
        spectrum, axes = np.linalg.eigh(found * (present.T.astype(float) @ present >= _FEWEST_PAIRS))
        found = (axes * spectrum.clip(1e-3)) @ axes.T
        found /= np.sqrt(np.outer(np.diag(found), np.diag(found)))
    np.fill_diagonal(found, 1)
    return np.asarray(found)


def _gaussian_fit(ordered: Floats, in_humps: bool) -> float:
    """The mean Gaussian log likelihood up to a constant; two far modes, which clusters will part, get one each."""
    whole, fewest = -float(np.log(ordered.std() + 1e-3)), max(len(ordered) // 10, 10)
    if not in_humps or not len(gaps := np.diff(ordered)[fewest:-fewest]) or gaps.max() < settings.BIMODAL_GAP:
        return whole
    humps = np.split(ordered, [fewest + gaps.argmax() + 1])
    shares, spreads = np.array([(len(hump) / len(ordered), hump.std()) for hump in humps]).T
    return (
        float(shares @ np.log(shares / spreads)) + settings.BIMODAL_GAIN
        if min(map(len, map(np.unique, humps))) > 8
        else whole
    )


class ColumnStatistics:
    """`codes` are all the training rows."""

    def __init__(self, views: ColumnViews, codes: Floats, discrete: Flags, rng: np.random.Generator) -> None:
        (warps, self.extrapolates, self.binned, self.is_id), self._all, self._discrete = views, codes, discrete
        self.warps, self.n_values = warps, warps.n_levels * ~self.binned  # zero for a column with many
        size = int(np.clip(_MOST_PAIRED_CELLS // codes.shape[1] ** 2, 1000, _MOST_ROWS))
        self._codes = codes[rng.choice(len(codes), min(len(codes), size), replace=False)]
        self.n_rows = len(self._codes)
        self.is_number = warps.are_numbers
        self.numbers, self.levelled = np.flatnonzero(self.is_number), np.flatnonzero(self.n_values)
        self._gains: dict[tuple[tuple[int, ...], ...], Floats] = {}
        self._entropies: dict[tuple[tuple[int, ...], ...], Floats] = {}

    def _warped(self, column: int, warp: int) -> tuple[Floats, float]:
        """The cells' middles, and their mean log probability under one Gaussian."""
        codes = self._codes[:, column]
        middles = within(*warped_cells(self.warps, column, warp, codes, self._discrete[column]), 0.5)
        present = ~np.isnan(codes)
        if not present.any():
            return codes, 0.0
        slopes = self.warps.slopes(column, warp, codes[present])
        fit = np.log(slopes).mean() + _gaussian_fit(np.sort(middles[present]), warp == STRAIGHT)
        return np.where(present, middles, np.nan), float(
            fit - (warp == SCORES) * present.sum() ** (-2 / 3)
        )  # its knots fit noise too

    @cached_property
    def _both_warps(self) -> tuple[Floats, Floats, Floats]:
        """Of the numbers' scores and then their straight values: correlations, each one's fit by itself, and rows."""
        parts = [self._warped(column, warp) for warp in (SCORES, STRAIGHT) for column in self.numbers.tolist()]
        values = np.array([part[0] for part in parts]).reshape(-1, self.n_rows).T
        return _correlations(values), np.array([part[1] for part in parts]), values

    @property
    def correlations(self) -> Floats:
        """Of the numbers' scores."""
        return self._both_warps[0][: len(self.numbers), : len(self.numbers)]

    @cached_property
    def _regularised(self) -> Floats:
        count = len(self.numbers)
        return np.asarray(self.correlations + np.eye(count) * ((count / self.n_rows) ** 2 + 1e-6))

    def _saved(self, unexplained: Floats, n_terms: int) -> Floats:
        return np.asarray((-0.5 * self.n_rows * np.log(unexplained.clip(1e-12)) - n_terms).clip(0))

    @cached_property
    def regression_gains(self) -> Floats:
        """For each number, the nats that the other numbers save on it, over all rows."""
        return self._saved(1 / np.diag(np.linalg.inv(self._regularised)), len(self.numbers))

    @cached_property
    def effect_gains(self) -> Floats:
        """The part of that which a few-valued number keeps as a label: what those of many values save on it."""
        many = ((self.n_values == 0) | (self.n_values > settings.FEW_LEVELS))[self.numbers] & ~self.is_id[self.numbers]
        ties = self.correlations[many]
        explained = (ties * np.linalg.solve(self._regularised[np.ix_(many, many)], ties)).sum(axis=0)
        return np.where(many, 0.0, self._saved(1 - explained, int(many.sum())))

    def closest_tie(self, chosen: Flags) -> float:
        """The highest correlation between one of the chosen numbers and a number of many values."""
        among = chosen[self.numbers], self.n_values[self.numbers] == 0
        return float(np.abs(self.correlations[np.ix_(*among)]).max(initial=0))

    def straight_among(self, columns: Indices, marginal_weight: float = 1.0) -> Flags:
        """Those of one block that a Gaussian fits better unwarped, as it does the terms of a sum.

        Each column's fit by itself counts with `marginal_weight`, and their dependence in full.
        """
        (correlations, alone, values), places = self._both_warps, np.searchsorted(self.numbers, columns)
        both = np.append(places, places + len(self.numbers))
        complete = values[~np.isnan(values[:, places]).any(axis=1)][:, both]
        if _FEWEST_PAIRS * len(places) <= len(complete) < len(values):  # pairwise correlations blur a close tie
            (correlations := correlations.copy())[np.ix_(both, both)] = _correlations(complete)

        def fit(straight: Flags) -> float:
            own = places + len(self.numbers) * straight
            matrix = correlations[np.ix_(own, own)] + 1e-7 * np.eye(len(own))
            return float(marginal_weight * alone[own].sum() - 0.5 * np.linalg.slogdet(matrix)[1])

        straight = np.ones(len(columns), bool)
        best = fit(straight)
        for place in [*range(len(columns))] * 2:
            other = straight ^ (np.arange(len(columns)) == place)
            if (found := fit(other)) > best:
                straight, best = other, found
        return straight & (best > fit(np.zeros(len(columns), bool)))

    @cached_property
    def exclusive(self) -> list[tuple[int, ...]]:
        """Groups of two-level columns of which no row has two at their second level: a category as indicators."""
        candidates = [c for c in np.flatnonzero(self.n_values == 2).tolist() if not np.isnan(self._all[:, c]).any()]
        if len(candidates) < 2:
            return []
        ones = np.array([self.warps.level_of(column, self._all[:, column]) for column in candidates], np.float32)
        overlap, groups = ones @ ones.T, []
        rows, free = np.diag(overlap), np.argsort(-np.diag(overlap), kind="stable").tolist()
        while free:
            group = [free.pop(0)]
            for other in list(free):
                expected = rows[group].sum() * rows[other] / len(self._all)
                if (
                    expected > settings.EXPECTED_OVERLAP
                    and len(group) < _MOST_EXCLUSIVE
                    and not overlap[other, group].any()
                ):
                    group.append(other)
                    free.remove(other)
            if len(group) > 1:
                groups.append(tuple(candidates[place] for place in group))
        return groups

    def size_of(self, group: tuple[int, ...]) -> int:
        return int(self.warps.n_levels[group[0]]) if len(group) == 1 else len(group) + 1

    def _states(self, group: tuple[int, ...], codes: Floats) -> Ints:
        levels = ((place + 1) * self.warps.level_of(own, codes[:, own]) for place, own in enumerate(group))
        return np.asarray(sum(levels, np.zeros(len(codes), np.int32)))

    def entropies(self, groups: tuple[tuple[int, ...], ...]) -> Floats:
        """In nats, over all rows."""
        if groups not in self._entropies:
            counts = (np.bincount(self._states(group, self._codes) + 1)[1:] for group in groups)
            self._entropies[groups] = np.array([own.sum() * entr(own / max(own.sum(), 1)).sum() for own in counts])
        return self._entropies[groups]

    def pair_counts(self, first: tuple[int, ...], second: tuple[int, ...]) -> Floats:
        """Over all the rows that have both. An empty group has one state."""
        a, b = (self._states(group, self._all) for group in (first, second))
        shape = (self.size_of(first), self.size_of(second))
        return (
            np.bincount((a * shape[1] + b)[(a >= 0) & (b >= 0)], minlength=shape[0] * shape[1])
            .reshape(shape)
            .astype(float)
        )

    def link_gains(self, groups: tuple[tuple[int, ...], ...]) -> Floats:
        """Between variables that stand for these groups of columns."""
        if groups not in self._gains:
            states = np.array([self._states(group, self._codes) for group in groups], np.int32).reshape(-1, self.n_rows)
            sizes, gains = np.array(list(map(self.size_of, groups)), np.int32), np.zeros((len(groups), len(groups)))
            _link_gains(states, sizes, np.empty(settings.LARGEST_TABLE), np.empty((2, sizes.max(initial=0))), gains)
            self._gains[groups] = gains
        return self._gains[groups]
