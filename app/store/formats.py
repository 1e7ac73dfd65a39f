"""Tables, checkpoints, a chain's draws and models, to and from the stored envelope.

The names of fields here are part of the format: a change needs a new version, and a reader for the old one.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, PositiveInt, TypeAdapter, ValidationError

from app.columns import LARGEST_NUMBER, Column, Table, modelled
from app.errors import Damaged, Invalid
from app.limits import Limits
from app.reports import Provenance
from app.spn.chain import ChainState, Progress
from app.spn.draws import Draws
from app.spn.network import Layout, Network, compile_layout
from app.spn.priors import PriorModel
from app.spn.statistics import Statistics
from app.spn.validation import check_draws, check_layout, require
from app.store.blobs import Bytes, Chunks
from app.store.container import Arrays, pack, unpack

COLUMNS = TypeAdapter(tuple[Column, ...])
TrainedChain = tuple[Network, Draws]


def _under(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _part(prefix: str, arrays: Arrays) -> Arrays:
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def pack_table(table: Table) -> Chunks:
    return pack("dataset", {"columns": COLUMNS.dump_python(table.columns)}, {"columns": table.values.T})


def unpack_table(data: Bytes) -> Table:
    meta, arrays = unpack("dataset", data)
    return Table(COLUMNS.validate_python(meta["columns"]), arrays["columns"].T)


def pack_checkpoint(state: ChainState) -> Chunks:
    arrays: Arrays = {"choices": state.choices, "random": state.random, "moves": state.moves}
    arrays |= _under("network", vars(state.net.layout)) | _under("priors", vars(state.priors))
    arrays |= _under("statistics", state.stats._asdict())
    if state.kept:
        arrays |= _under("kept", vars(Draws.joined(state.kept)))
    return pack("checkpoint", asdict(state.progress), arrays)


def unpack_checkpoint(data: Bytes) -> ChainState:
    meta, arrays = unpack("checkpoint", data)
    arrays = {name: array if name == "choices" else array.copy() for name, array in arrays.items()}  # lets `data` go
    return ChainState(
        net=compile_layout(Layout(**_part("network", arrays))),
        priors=PriorModel(**_part("priors", arrays)),
        choices=arrays["choices"],
        stats=Statistics(**_part("statistics", arrays)),
        random=arrays["random"],
        moves=arrays["moves"],
        kept=Draws(**kept).split() if (kept := _part("kept", arrays)) else [],
        progress=Progress(**meta),
    )


def _chain_arrays(chain: TrainedChain) -> Arrays:
    return _under("network", vars(chain[0].layout)) | _under("draws", vars(chain[1]))


def _chain_from(arrays: Arrays) -> TrainedChain:
    return compile_layout(Layout(**_part("network", arrays))), Draws(**_part("draws", arrays))


def pack_chain(chain: TrainedChain) -> Chunks:
    return pack("draws", {}, _chain_arrays(chain))


def unpack_chain(data: Bytes) -> TrainedChain:
    return _chain_from(unpack("draws", data)[1])


@dataclass(frozen=True)
class StoredModel:
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: list[TrainedChain]


class _ModelMeta(BaseModel):
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: PositiveInt


def pack_model(model: StoredModel) -> Chunks:
    meta = _ModelMeta(columns=model.columns, provenance=model.provenance, chains=len(model.chains))
    arrays: Arrays = {}
    for index, chain in enumerate(model.chains):
        arrays |= _under(str(index), _chain_arrays(chain))
    return pack("model", meta.model_dump(mode="json"), arrays)


def unpack_model(data: Bytes) -> StoredModel:
    fields, arrays = unpack("model", data)
    meta = _ModelMeta.model_validate(fields)
    chains = [_chain_from(_part(str(index), arrays)) for index in range(meta.chains)]
    return StoredModel(meta.columns, meta.provenance, chains)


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
        require(column.type == "integer" or not column.offset, f"column {column.name!r} has an offset")
        require(len(set(column.categories)) == len(column.categories), f"column {column.name!r} repeats a category")
        require(
            bool(column.categories) == (column.type == "categorical"), f"column {column.name!r} has wrong categories"
        )


def unpack_foreign_model(data: Bytes, limits: Limits) -> StoredModel:
    """Like `unpack_model`, but believes nothing: a checksum only shows that the file is as its writer left it."""
    try:
        fields, arrays = unpack("model", data)
        meta = _ModelMeta.model_validate(fields)
    except Damaged as error:
        raise Invalid("invalid_model", error.detail) from None
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise Invalid("invalid_model", f"The file is no valid model: its header is wrong at {place[:200]}.") from None
    _check_columns(meta.columns, limits)
    names = [f"network.{name}" for name in Layout.__annotations__] + [f"draws.{name}" for name in Draws.__annotations__]
    require(len(arrays) == meta.chains * len(names) and meta.chains <= 256, "it has too few arrays, or too many")
    columns, chains = modelled(meta.columns), []
    for index in range(meta.chains):
        own = _part(str(index), arrays)
        require(set(own) == set(names), f"chain {index} lacks an array")
        limits.check("max_nodes", own["network.is_sum"].size, "nodes in a chain's network")
        check_layout(Layout(**_part("network", own)), columns)
        chains.append(_chain_from(own))
        with np.errstate(all="ignore"):
            check_draws(*chains[-1], columns)
    limits.check("max_draws", sum(len(draws) for _, draws in chains), "draws in the model")
    return StoredModel(meta.columns, meta.provenance, chains)
