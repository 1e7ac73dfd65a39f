"""Giving synthetic rows fresh entities, which repeat as the real ones do, keep their traits, and have unique keys."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.core.errors import Invalid
from app.spn.encoding.asked import Asked
from app.spn.facts.entities import Entity, fingerprints_of, scores_with_gaps
from app.spn.facts.kinds.base import on_grid
from app.spn.facts.kinds.keys import Key, repeats_of
from app.spn.facts.rules import Rule, broken_rules, mend_equations, mend_orders
from app.spn.inference.grouping import group_rows
from app.spn.inference.model import TableModel
from app.spn.numerics.jit import Flags, Floats, Indices

_NEIGHBOURS = 8  # real entities' worth of groups, among which labels are swapped
_SWAPPED_RANKS = 0.15  # the share of ranks within which numbers are
_CLOSE_ENOUGH = 0.8  # the factor of shrinkage from which a group's numbers stay as they are
_POINT_MASS = 0.05  # the share of entities from which a value is left as it is
_ROUNDS, _FEWEST_MORE = 12, 200


class SyntheticRows(NamedTuple):
    values: Floats  # NaN in the columns that get stand-ins
    numbers: dict[str, Floats]  # for each of those columns, by name: each row's entity, or NaN for a gap


def named_places(model: TableModel) -> list[int]:
    """The modelled columns that name entities, or were declared personal."""
    names = {name for entity in model.facts.entities or () for name in entity.stand_ins}
    return [place for place, column in enumerate(model.columns) if column.name in names or column.personal]


def _linked(rules: list[Rule], places: list[int], width: int) -> Iterator[list[int]]:
    """The columns, in the sets that rules tie together."""
    pairs = [(rule.places[0], other) for rule in rules if set(rule.places) <= set(places) for other in rule.places]
    edges = np.array(pairs, np.intp).reshape(-1, 2).T
    parts = connected_components(coo_array((np.ones(len(pairs)), tuple(edges)), (width, width)), directed=False)[1]
    return ([place for place in places if parts[place] == part] for part in np.unique(parts[places]))


def _jittered(cells: Floats, rng: np.random.Generator) -> Floats:
    """Each value moves at random toward a neighbouring one, as far as half the way. Point masses stay."""
    distinct, own, counts = np.unique(cells, return_inverse=True, return_counts=True)
    others = distinct[(own + rng.choice([-1, 1], len(own))).clip(0, len(distinct) - 1)]
    moves = np.nan_to_num(others - cells) * rng.random(len(own)) / 2
    return np.where(counts[own] > max(_POINT_MASS * len(cells), 1), cells, cells + moves)


def _draw_together(cells: Floats, groups: Indices, donors: Indices, correlation: float) -> None:
    """Shrinks each group's normal scores toward its donor's until they have that intraclass correlation.

    The cells then change places by those scores, so the column keeps its values.
    """
    scores, rows = scores_with_gaps(cells), np.flatnonzero(~np.isnan(cells))
    deviations = np.nan_to_num(scores - scores[donors][groups])
    within = np.square(deviations).sum() / max(2 * (len(rows) - len(donors)), 1)
    if (factor := np.sqrt((1 - correlation) / max(within, 1e-12))) < _CLOSE_ENOUGH:
        cells[rows[np.argsort((scores - (1 - factor) * deviations)[rows], kind="stable")]] = np.sort(cells[rows])


class _Table:
    """Independent rows, while they are given their entities."""

    def __init__(self, model: TableModel, stated: Flags, values: Floats, rng: np.random.Generator) -> None:
        self._model, self._rng, self.values = model, rng, values
        self._places = {column.name: place for place, column in enumerate(model.columns)}
        self._named = [place for place in named_places(model) if not stated[place]]
        self._rules = [
            rule for rule in model.facts.rules if not rule.is_lax and not set(rule.places) & set(self._named)
        ]
        # Such a rule lists a column's values, so no others may take their place.
        self._listed = {at for rule in self._rules if rule.kind in ("determines", "applies") for at in rule.places}
        self._is_fixed, self._is_kept = stated.copy(), np.ones(len(values), bool)
        self.numbers: dict[str, Floats] = {}

    def add(self, entity: Entity) -> None:
        """Groups the rows, and gives each group the traits and the parents of one of its rows."""
        values, columns = self.values, self._model.columns
        labels = [values[:, place] for place in entity.traits if columns[place].type == "categorical"]
        alike = {place: 1.0 for place in entity.traits if columns[place].type != "categorical"} | entity.correlations
        numbers = [(values[:, place], correlation) for place, correlation in alike.items()]
        groups = group_rows(entity, labels, numbers, len(values), self._rng)
        donors = np.empty(groups.max() + 1, np.intp)
        order = self._rng.permutation(len(values))
        donors[groups[order]] = order
        for cells in (cells for name, cells in self.numbers.items() if self._is_of_parent(name, entity)):
            cells[:] = cells[donors][groups]
        for place in (
            place for place in entity.correlations if not self._is_fixed[place] and place not in self._listed
        ):
            _draw_together(values[:, place], groups, donors, entity.correlations[place])
        traits = values[donors]
        if entity.fingerprints:
            self._disguise(traits, entity)
            self._is_kept &= ~np.isin(fingerprints_of(traits[:, entity.traits]), entity.fingerprints)[groups]
        values[:, entity.traits], self._is_fixed[entity.traits] = traits[groups][:, entity.traits], True
        for name in entity.stand_ins:
            is_gap = np.isnan(traits[:, self._places[name]]) if name in self._places else np.zeros(len(traits), bool)
            self.numbers[name] = np.where(is_gap[groups], np.nan, groups)

    def make_unique(self, key: Key) -> None:
        """Moves the key's last column as little as it takes, or numbers the rows by it."""
        if not key.places or self._is_fixed[place := key.places[-1]]:
            return
        column, cells, histograms = self._model.columns[place], self.values[:, place], self._model.facts.histograms
        if histograms[place].is_complete:
            allowed = histograms[place].values
        elif column.seen and column.step and (span := np.ptp(column.seen) / column.step) < 10**7:
            allowed = self._model.layer.axes[place].value_at(
                self._model.layer.axes[place].position(np.array(column.seen[0])) + np.arange(round(span) + 1)
            )
        else:
            return
        rows = np.flatnonzero(~np.isnan(parts := self._key_cells(key)).any(axis=1))
        groups = np.unique(np.column_stack([np.zeros(len(rows)), parts[rows, :-1]]), axis=0, return_inverse=True)[
            1
        ].ravel()
        rows, groups = rows[order := np.lexsort((self._rng.random(len(rows)), cells[rows], groups))], groups[order]
        ranks, apart = np.arange(len(rows)) - np.searchsorted(groups, groups), groups * (len(allowed) + len(rows))
        # Each value less its rank must never fall, nor leave too few values for the rows above it.
        lifts = np.maximum.accumulate(np.searchsorted(allowed, cells[rows]) - ranks + apart) - apart
        lifts = np.minimum(lifts, len(allowed) - np.bincount(groups)[groups]) * (not key.counts)
        cells[rows], self._is_fixed[place] = allowed[(ranks + lifts).clip(0, len(allowed) - 1)], True

    def kept_rows(self, keys: list[Key]) -> Indices:
        """Those that obey the rules once their free cells are mended, in the order of the entities and the keys."""
        values, columns, before = self.values, self._model.columns, self.values.copy()
        mend_orders(self._rules, values, np.tile(~self._is_fixed, (len(values), 1)), columns)
        mend_equations(self._rules, values, np.tile(~self._is_fixed, (len(values), 1)), columns)
        least, greatest = np.array([column.seen or (-np.inf, np.inf) for column in columns]).T
        is_kept = self._is_kept & ~(((values < least) | (values > greatest)) & (values != before)).any(axis=1)
        is_kept &= ~broken_rules(self._rules, values, columns).any(axis=1)
        for key in keys:
            is_kept &= ~repeats_of(self._key_cells(key))
        values[:, self._named] = np.nan
        order = np.lexsort(
            [
                np.zeros(len(values)),
                *(values[:, place] for key in keys for place in key.places[::-1]),
                *self.numbers.values(),
            ]
        )
        return np.asarray(order[is_kept[order]])

    def _is_of_parent(self, name: str, entity: Entity) -> bool:
        return any(
            name in other.stand_ins for other in self._model.facts.entities or () if other.name in entity.parents
        )

    def _key_cells(self, key: Key) -> Floats:
        return np.column_stack([*(self.numbers[name] for name in key.entities), self.values[:, key.places]])

    def _disguise(self, traits: Floats, entity: Entity) -> None:
        """Rank swapping and jitter for numbers, and swaps among neighbours for labels, so that no group is real."""
        columns, n = self._model.columns, len(traits)
        places = [place for place in entity.traits if not self._is_fixed[place]]
        reach = _NEIGHBOURS * max(n / sum(entity.counts), 1)
        rules = [rule for rule in self._rules if set(rule.places) <= set(entity.traits)]
        for linked in _linked(rules, places, len(columns)):
            is_label = any(columns[place].type == "categorical" for place in linked)
            order = np.arange(n) if is_label else np.argsort(traits[:, linked[0]], kind="stable")
            swapped = order[
                np.argsort(np.arange(n) + (reach if is_label else _SWAPPED_RANKS * n + 2) * self._rng.random(n))
            ]
            traits[order[:, None], linked] = traits[swapped[:, None], linked]
        free = np.zeros(traits.shape, bool)
        for place in (
            place
            for place in places
            if place not in self._listed and not self._model.facts.histograms[place].is_complete
        ):
            traits[:, place], free[:, place] = on_grid(_jittered(traits[:, place], self._rng), columns[place]), True
        mend_orders(rules, traits, free, columns)
        mend_equations(rules, traits, free, columns)


def with_fresh_entities(
    model: TableModel,
    given: Asked,
    values: Floats,
    more: Callable[[int], Floats],
    first_number: int,
    rng: np.random.Generator,
) -> SyntheticRows:
    """As many rows as the `values`; where some must go, there are `more`. An entity that is `given` stays real."""
    stated = given.known[0] & ~given.cells("present")[0]
    names = {column.name for column, is_stated in zip(model.columns, stated, strict=True) if is_stated}
    entities = [entity for entity in model.facts.entities or () if not names & entity.stand_ins.keys()]
    fresh = [name for entity in entities for name in entity.stand_ins]
    keys = [rule for rule in model.facts.rules if isinstance(rule, Key) and set(rule.entities) <= set(fresh)]
    n, parts, n_found = len(values), list[Floats](), 0
    if not n or not (entities or keys or named_places(model)):
        return SyntheticRows(values, dict.fromkeys(fresh, np.empty(0)))
    for round_ in range(_ROUNDS):
        table = _Table(model, stated, more(max(2 * (n - n_found), _FEWEST_MORE)) if round_ else values, rng)
        for entity in entities:
            table.add(entity)
        for key in keys:
            table.make_unique(key)
        rows = table.kept_rows(keys)
        parts.append(np.column_stack([table.values, *(table.numbers[name] * _ROUNDS + round_ for name in fresh)])[rows])
        found = np.concatenate(parts)
        for key in (key for key in keys if not key.entities):  # the other keys have fresh entities in each round
            found = found[~repeats_of(found[:, key.places])]
        if (n_found := len(found)) >= n:
            return _numbered(found[:n] if keys else rng.permutation(found[:n]), entities, first_number, rng)
    cause = f"keep to the rule {keys[0].text(model.columns)!r}" if keys else "be given entities that are not real ones"
    raise Invalid(
        "impossible_evidence", f"Only {n_found:,} of the {n:,} rows can {cause}. Ask for fewer, or use `sample`."
    )


def _numbered(found: Floats, entities: list[Entity], first: int, rng: np.random.Generator) -> SyntheticRows:
    """Each kind of entity is numbered from `first` on, in random order. An entity's rows stay together if they were."""
    width, numbers = found.shape[1] - sum(len(entity.stand_ins) for entity in entities), dict[str, Floats]()
    for entity in entities:
        own = found[:, width + len(numbers) :][:, : len(entity.stand_ins)]
        distinct, codes = np.unique(np.fmax.reduce(own, axis=1), return_inverse=True)
        renumbered = first + rng.permutation(len(distinct))[codes]
        numbers |= {name: renumbered + 0 * cells for name, cells in zip(entity.stand_ins, own.T, strict=True)}
    finest = numbers[entities[-1].name] if entities else np.zeros(len(found))
    is_grouped = np.count_nonzero(np.diff(finest)) < len(np.unique(finest))
    order = np.argsort(finest, kind="stable") if is_grouped else np.arange(len(found))
    return SyntheticRows(found[order, :width], {name: cells[order] for name, cells in numbers.items()})
