"""Tables, checkpoints, a chain's draws and models, to and from the stored envelope.

Each engine's `storage` names its arrays. A change to them needs a new version, and a reader for the old one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, PositiveInt, TypeAdapter, ValidationError

from app.core.columns import LARGEST_NUMBER, Column, Table, modelled
from app.core.errors import Damaged, Invalid
from app.core.evaluations import Evaluation
from app.core.limits import Limits
from app.core.reports import Provenance
from app.core.specs import Pooling
from app.spn.encoding.checks import require
from app.spn.encoding.layer import Encoding, Layer, check_encoding
from app.spn.engines.arrays import Arrays, Group, Header
from app.spn.engines.choice import AnyState, TrainedChain, engine_named_in, engine_of
from app.spn.engines.progress import Progress
from app.spn.facts.centroids import Centroids, check_centroids
from app.spn.facts.facts import Facts, check_facts
from app.store.container import Bytes, Chunks, pack, unpack
from app.tables.date_formats import is_format
from app.tables.identifiers import is_sound

COLUMNS = TypeAdapter(tuple[Column, ...])
_GROUPS = "groups of "
PROGRESS = ("sweeps", "burn_in", "draws", "sweep", "row", "log_likelihood", "sampler_seconds", "seconds", "trace")
Fallbacks = Annotated[list[Annotated[float, Field(ge=0, lt=1)]], Field(min_length=1)]  # each tree's share, or zero


def pack_table(table: Table) -> Chunks:
    groups = {_GROUPS + name: codes for name, codes in table.groups.items()}
    return pack("dataset", {"columns": COLUMNS.dump_python(table.columns)}, {"columns": table.values.T} | groups)


def unpack_table(data: Bytes) -> Table:
    meta, arrays = unpack("dataset", data)
    groups = {name.removeprefix(_GROUPS): codes for name, codes in arrays.items() if name.startswith(_GROUPS)}
    return Table(COLUMNS.validate_python(meta["columns"]), arrays["columns"].T, groups)


def pack_checkpoint(state: AnyState) -> Chunks:
    header, arrays = engine_of(state).storage.write_state(state)
    return pack("checkpoint", {name: getattr(state.progress, name) for name in PROGRESS} | header, arrays)


def unpack_checkpoint(data: Bytes) -> AnyState:
    header, arrays = unpack("checkpoint", data)
    arrays = {name: array if name == "choices" else array.copy() for name, array in arrays.items()}  # lets `data` go
    progress = Progress(**{name: header[name] for name in PROGRESS})
    state: AnyState = engine_named_in(header).storage.read_state(header, arrays, progress)
    return state


def pack_chain(chain: TrainedChain) -> Chunks:
    return pack("draws", *engine_of(chain).storage.write_chain(chain))


def unpack_chain(data: Bytes) -> TrainedChain:
    header, arrays = unpack("draws", data)
    chain: TrainedChain = engine_named_in(header).storage.read_chain(header, arrays)
    return chain


@dataclass(frozen=True)
class StoredModel:
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: list[TrainedChain]
    encoding: Encoding | None = None  # without one, as in format version 1, the networks see the columns as they are
    facts: Facts = field(default_factory=Facts)
    evaluation: Evaluation | None = None
    folds: Sequence[TrainedChain] = ()  # a rough model for each fold of the rows
    centroids: Centroids | None = None  # if it has those

    @property
    def pooling(self) -> Pooling:
        return engine_of(self.chains[0]).storage.pooling(self.chains)


_CENTROIDS = Group.of("origin", "unit", "cells", "first")


class _FoldMeta(BaseModel):
    reserves: Annotated[list[Fallbacks], Field(min_length=1, max_length=1)]
    pooling: Pooling


class _ModelMeta(BaseModel):
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: PositiveInt
    encoding: Encoding | None = None
    reserves: list[Fallbacks] | None = None  # of each chain of the multivariate engine
    pooling: Pooling = "joint"
    facts: Facts = Field(default_factory=Facts)
    evaluation: Evaluation | None = None
    folds: list[_FoldMeta] = Field(default_factory=list, max_length=16)

    def parts(self, arrays: Arrays) -> Iterator[tuple[Header, Arrays]]:
        """The header and the arrays of the model itself, and then those of each fold's."""
        yield (
            vars(self),
            {
                name: own
                for name, own in arrays.items()
                if not (self.folds and name.startswith(("fold ", "centroids.")))
            },
        )
        for number, fold in enumerate(self.folds):
            prefix = f"fold {number}: "
            yield (
                vars(fold) | {"chains": 1},
                {n.removeprefix(prefix): own for n, own in arrays.items() if n.startswith(prefix)},
            )

    def model_of(self, parts: Iterable[list[TrainedChain]], arrays: Arrays) -> StoredModel:
        chains, *folds = parts
        centroids = Centroids(**_CENTROIDS.read("centroids", arrays)) if folds else None
        return StoredModel(
            self.columns,
            self.provenance,
            chains,
            self.encoding,
            self.facts,
            self.evaluation,
            [own for (own,) in folds],
            centroids,
        )


def pack_model(model: StoredModel) -> Chunks:
    (header, arrays), folds = engine_of(model.chains[0]).storage.write_model(model.chains), []
    for number, fold in enumerate(model.folds):
        own_header, own = engine_of(fold).storage.write_model([fold])
        arrays = {**arrays, **{f"fold {number}: {name}": array for name, array in own.items()}}
        folds.append(own_header)
    if model.centroids:
        arrays = arrays | _CENTROIDS.write("centroids", model.centroids)
    meta = _ModelMeta(**vars(model) | {"chains": len(model.chains), "folds": folds} | header)
    return pack("model", meta.model_dump(mode="json"), arrays)


def model_sizes(model: StoredModel, n_bytes: int) -> dict[str, int]:
    """The sizes of the largest network, as `estimate` gives them, and of the whole."""
    parts = [part for chain in model.chains for part in engine_of(chain).storage.networks(chain)]
    largest = max((size for size, _, _ in parts), key=lambda size: size.nodes)
    return {
        **{name: getattr(largest, name) for name in ("sum_nodes", "product_nodes", "leaves", "nodes")},
        "chains": len(model.chains),
        "draws": sum(draws for _, draws, _ in parts),
        "work_per_row": sum(work for _, _, work in parts),
        "bytes": n_bytes,
    }


def read_model(data: Bytes) -> StoredModel:
    fields, arrays = unpack("model", data)
    meta = _ModelMeta.model_validate(fields)
    parts = (engine_named_in(header).storage.read_model(header, own) for header, own in meta.parts(arrays))
    return meta.model_of(parts, arrays)


def _check_columns(columns: tuple[Column, ...], limits: Limits) -> None:
    limits.check("max_columns", len(columns), "columns in the model")
    require(modelled(columns) and len({column.name for column in columns}) == len(columns), "its columns are wrong")
    for column in columns:
        limits.check("max_categories", len(column.categories), f"categories in column {column.name!r}")
        numbers = [column.min or 0, column.max or 0, column.offset, column.missing]
        in_range = all(abs(x) < 2**63 if isinstance(x, int) else abs(x) <= LARGEST_NUMBER for x in numbers[:2])
        require(
            in_range and abs(column.offset) <= LARGEST_NUMBER and 0 <= column.missing < 2**63, "a bound is too large"
        )
        require(
            np.isfinite([column.step or 1, *(column.seen or ())]).all(), f"column {column.name!r} has a broken range"
        )
        require((column.unit is None) != (column.type == "datetime"), f"column {column.name!r} has a wrong unit")
        require(column.type == "integer" or not column.offset, f"column {column.name!r} has an offset")
        require(not column.identifier or is_sound(column.identifier), f"column {column.name!r} has a wrong identifier")
        require(not column.spelling or is_format(column.spelling), f"column {column.name!r} has a wrong spelling")
        require(len(set(column.categories)) == len(column.categories), f"column {column.name!r} repeats a category")
        require(
            bool(column.categories) == (column.type == "categorical"), f"column {column.name!r} has wrong categories"
        )


def unpack_foreign_model(data: Bytes, limits: Limits) -> StoredModel:
    """Like `read_model`, but believes nothing: a checksum only shows that the file is as its writer left it."""
    try:
        fields, arrays = unpack("model", data)
        meta = _ModelMeta.model_validate(fields)
    except Damaged as error:
        raise Invalid("invalid_model", error.detail) from None
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise Invalid("invalid_model", f"The file is no valid model: its header is wrong at {place[:200]}.") from None
    _check_columns(meta.columns, limits)
    columns = modelled(meta.columns)
    check_facts(meta.facts, columns)
    for name, identifier in (own for entity in meta.facts.entities or () for own in entity.stand_ins.items()):
        require(is_sound(identifier) and any(own.name == name for own in meta.columns), "an entity has a wrong name")
    if meta.encoding:
        check_encoding(meta.encoding, columns)
        columns = Layer(meta.columns, meta.encoding).network_columns
    require(len(meta.folds) > 1 if meta.facts.calibration else not meta.folds, "its calibration lacks folds")
    with np.errstate(all="ignore"):
        if meta.folds:
            require(_CENTROIDS.is_in("centroids", arrays), "its folds lack centroids")
            check_centroids(
                Centroids(**_CENTROIDS.read("centroids", arrays)), len(modelled(meta.columns)), len(meta.folds)
            )
        parts = (
            engine_named_in(header).storage.import_model(header, own, columns, limits)
            for header, own in meta.parts(arrays)
        )
        return meta.model_of(parts, arrays)
