"""People and other entities that a table names: how often each comes, and what stays the same in its rows."""

import math
import zlib
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from app.core.columns import Identifier
from app.spn.encoding.stored import Stored
from app.spn.facts.chance import MISTAKES, is_beyond_chance
from app.spn.facts.histograms import Count
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.keys import Key, repeats_of
from app.spn.numerics.jit import Floats, Indices
from app.spn.numerics.ranks import normal_scores

_KEY_ROWS = 4000
_FEWEST_PAIRS = 10  # of rows of one entity, to tell what they share
_LEAST_CORRELATION = 0.2
_IDENTIFYING = 0.8  # the share of entities whose traits no other has, from which those count as naming them
_MOST_ROWS, _MOST_FINGERPRINTS, _MOST_KEY_PARTS = 200_000, 100_000, 12


class Naming(NamedTuple):
    """A column that names entities, with a number for each row's value."""

    identifier: Identifier
    groups: Floats


class Entity(Stored):
    """One kind of entity, such as a table's customers."""

    stand_ins: dict[str, Identifier] = Field(min_length=1)  # for the columns that name it, by name; the id first
    sizes: list[Annotated[int, Field(ge=1, lt=2**31)]] = Field(min_length=1)  # the numbers of rows that one may have
    counts: list[Count]  # of the entities of each size
    traits: list[NonNegativeInt] = Field(default_factory=list)  # the columns that are the same in all its rows
    parents: list[str] = Field(default_factory=list)  # the ids of other entities that are too
    # The intraclass correlation of the other numbers in which its rows are alike.
    correlations: dict[NonNegativeInt, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    fingerprints: list[int] = Field(default_factory=list)  # of the real ones' traits, if those tell them apart

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sizes) != len(self.counts) or not any(self.counts):
            raise ValueError("an entity's sizes lack counts")
        return self

    @property
    def name(self) -> str:
        return next(iter(self.stand_ins))


def fingerprints_of(traits: Floats) -> list[int]:
    """A checksum of each row, in which all gaps are alike."""
    return [zlib.crc32(row.tobytes()) for row in np.ascontiguousarray(np.nan_to_num(traits, nan=-math.pi) + 0.0)]


def scores_with_gaps(cells: Floats) -> Floats:
    """The normal scores of the cells that are there."""
    scores, present = cells.copy(), ~np.isnan(cells)
    scores[present] = normal_scores(cells[present])
    return scores


def _pairs(groups: Floats) -> tuple[Indices, Indices]:
    """Each row of an entity with its next one, in random order."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(groups)))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    same = np.flatnonzero(np.diff(groups[rows]) == 0)[:_MOST_ROWS]
    return rows[same], rows[same + 1]


def _is_fixed(cells: Floats, pairs: tuple[Indices, Indices]) -> bool:
    """Whether an entity's rows disagree far more rarely than any two do."""
    first, second = (cells[rows[~np.isnan(cells[pairs[0]] + cells[pairs[1]])]] for rows in pairs)
    by_chance = np.count_nonzero(first != np.random.default_rng(0).permutation(second))
    return bool(by_chance >= _FEWEST_PAIRS and np.count_nonzero(first != second) <= 2 * MISTAKES * by_chance)


def _intraclass_correlation(cells: Floats, pairs: tuple[Indices, Indices]) -> float:
    """Of the normal scores. Zero unless it is clearly large enough to count."""
    scores = scores_with_gaps(cells)
    differences = np.ma.masked_invalid(scores[pairs[0]] - scores[pairs[1]]).compressed()
    if len(differences) < _FEWEST_PAIRS or not (variance := np.nanvar(scores)):
        return 0.0
    found = float(1 - np.square(differences).mean() / (2 * variance))
    return found if found - 3 / math.sqrt(len(differences)) >= _LEAST_CORRELATION else 0.0


def _n_values(cells: Floats) -> int:
    return len(np.unique(cells[~np.isnan(cells)]))


def _real_traits(traits: Floats, groups: Floats) -> Floats:
    """A row for each entity, with its cells from whichever of its rows have them."""
    order = np.argsort(groups)[: np.count_nonzero(~np.isnan(groups))]
    return np.asarray(np.fmax.reduceat(traits[order], np.unique(groups[order], return_index=True)[1]))


def _entity(columns: Columns, values: Floats, name: str, namings: Mapping[str, Naming], taken: set[str]) -> Entity:
    groups = namings[name].groups
    pairs, sizes = _pairs(groups), np.unique(groups[~np.isnan(groups)], return_counts=True)[1]
    stand_ins, parents, traits, correlations = {name: namings[name].identifier}, [], [], {}
    for other, (identifier, cells) in namings.items():
        if other != name and other not in taken and _is_fixed(cells, pairs):
            if identifier.form in ("first_name", "last_name") or 2 * _n_values(cells) > len(sizes):
                stand_ins[other] = identifier
            else:
                parents.append(other)
    for place, column in enumerate(columns):
        if column.name in namings:
            continue
        if _is_fixed(values[:, place], pairs):
            traits.append(place)
        elif column.type != "categorical" and (found := _intraclass_correlation(values[:, place], pairs)):
            correlations[place] = found
    prints, repeats = np.unique(
        fingerprints_of(_real_traits(values[:, traits], groups)) if traits else [], return_counts=True
    )
    distinct, counts = np.unique(sizes, return_counts=True)
    return Entity(
        stand_ins=stand_ins,
        sizes=distinct.tolist(),
        counts=counts.tolist(),
        traits=traits,
        parents=parents,
        correlations=correlations,
        fingerprints=prints[:_MOST_FINGERPRINTS].tolist() if (repeats == 1).sum() >= _IDENTIFYING * len(sizes) else [],
    )


def with_full_names(namings: Mapping[str, Naming]) -> dict[str, Naming]:
    """A last name stands for the full name, if a first name is beside it: the two together name a person."""
    by_form = {naming.identifier.form: name for name, naming in namings.items()}
    if not {"first_name", "last_name"} <= by_form.keys():
        return dict(namings)
    first, last = namings[by_form["first_name"]], namings[by_form["last_name"]]
    both = np.unique(
        np.column_stack([np.nan_to_num(own.groups, nan=-1) for own in (first, last)]), axis=0, return_inverse=True
    )
    return {**namings, by_form["last_name"]: last._replace(groups=both[1].ravel() + 0 * last.groups)}


def find_entities(columns: Columns, values: Floats, namings: Mapping[str, Naming]) -> list[Entity]:
    """The coarsest first. Columns that name the same entities, such as an id and an e-mail address, make one."""
    found, taken = list[Entity](), set[str]()
    counts = {name: _n_values(naming.groups) for name, naming in namings.items()}
    for name in sorted(filter(counts.get, counts), key=lambda name: -counts[name]):
        if name not in taken:
            found.append(_entity(columns, values, name, namings, taken))
            taken |= found[-1].stand_ins.keys()
    ids = {name: entity.name for entity in found for name in entity.stand_ins}
    return [own.model_copy(update={"parents": sorted({ids[name] for name in own.parents})}) for own in found[::-1]]


def telling_traits(entities: list[Entity], values: Floats) -> list[int]:
    """Those that few entities share, such as a salary. Such a column decides the other traits, but only by accident."""
    return [place for own in entities for place in own.traits if 2 * _n_values(values[:, place]) > sum(own.counts)]


def _is_key(groups: Floats, parts: Floats, log_candidates: float) -> bool:
    """Whether far fewer rows of one entity agree in the `parts` than would if those were shuffled."""
    found, expected = (
        int(repeats_of(np.column_stack([groups, own])).sum())
        for own in (parts, np.random.default_rng(0).permutation(parts))
    )
    return found <= MISTAKES * expected and is_beyond_chance(found * math.log(expected + 1) - expected, log_candidates)


def counts_rows(groups: Floats, cells: Floats) -> bool:
    """Whether nearly all entities' rows are numbered 1, 2, 3, or so from another start."""
    order = np.lexsort((cells, groups))[: np.count_nonzero(~np.isnan(groups))]
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    values = np.unique(cells[~np.isnan(cells)])
    return bool((np.searchsorted(values, cells[order]) == ranks).mean() >= 1 - 2 * MISTAKES)


def find_keys(columns: Columns, values: Floats, entities: list[Entity], namings: Mapping[str, Naming]) -> Iterator[Key]:
    """For each entity, another one, a column or else two columns that tell its rows apart."""
    for at, entity in enumerate(entities):
        rows = np.argsort(namings[entity.name].groups)[:_KEY_ROWS]  # all rows of some entities
        groups = namings[entity.name].groups[rows]
        for other in entities[:at]:
            if _is_key(groups, namings[other.name].groups[rows, None], math.log(len(columns))):
                yield Key(entities=(other.name, entity.name), places=())
        places = [
            p for p, c in enumerate(columns) if c.type != "real" and c.name not in namings and p not in entity.traits
        ]
        places.sort(key=lambda place: _n_values(values[rows, place]))
        for own in [*((place,) for place in places), *combinations(places[:_MOST_KEY_PARTS], 2)]:
            if _is_key(groups, values[rows[:, None], own], len(own) * math.log(len(columns))):
                yield Key(
                    entities=(entity.name,),
                    places=own,
                    counts=len(own) == 1 and counts_rows(groups, values[rows, own[0]]),
                )
                break
