"""Tables, checkpoints, a chain's draws and models, to and from the stored envelope.

`array_names` has the names in the files. A change to them needs a new version, and a reader for the old one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import BaseModel, Field, PositiveInt, TypeAdapter, ValidationError

from app.core.columns import LARGEST_NUMBER, Column, Table, modelled
from app.core.errors import Damaged, Invalid
from app.core.evaluations import Evaluation
from app.core.limits import Limits
from app.core.reports import Provenance
from app.spn.circuit.draws import Draws
from app.spn.circuit.grove import Grove, TrainedChain
from app.spn.circuit.grove_validation import check_tree, check_warps
from app.spn.circuit.network import Layout, Network, compile_layout
from app.spn.circuit.validation import check_draws, check_layout, require
from app.spn.encoding.layer import Encoding, Layer, check_encoding
from app.spn.encoding.plain_units import in_plain_units
from app.spn.facts.facts import Facts, check_facts
from app.spn.leaves.records import Statistics
from app.spn.structure.priors import PriorModel
from app.spn.training.chain import ChainState
from app.spn.training.linked.chain import LinkedState
from app.spn.training.progress import Progress
from app.spn.training.starting import AnyState
from app.store import groves
from app.store.array_names import DRAWS, NETWORK, PRIORS, PROGRESS, STATISTICS
from app.store.container import Arrays, Bytes, Chunks, pack, unpack
from app.tables.identifiers import is_sound

COLUMNS = TypeAdapter(tuple[Column, ...])


def pack_table(table: Table) -> Chunks:
    return pack("dataset", {"columns": COLUMNS.dump_python(table.columns)}, {"columns": table.values.T})


def unpack_table(data: Bytes) -> Table:
    meta, arrays = unpack("dataset", data)
    return Table(COLUMNS.validate_python(meta["columns"]), arrays["columns"].T)


def pack_checkpoint(state: AnyState) -> Chunks:
    meta = {name: getattr(state.progress, name) for name in PROGRESS}
    if isinstance(state, LinkedState):
        meta["trees"], arrays = groves.state_arrays(state)
        return pack("checkpoint", meta, arrays)
    arrays = {"choices": state.choices, "random": state.random, "moves": state.moves}
    arrays |= NETWORK.write("network", state.net) | PRIORS.write("priors", state.priors)
    arrays |= STATISTICS.write("statistics", state.stats)
    if state.pending:
        arrays |= STATISTICS.write("pending", state.pending)
    if state.kept:
        arrays |= DRAWS.write("kept", Draws.joined(state.kept))
    return pack("checkpoint", meta, arrays)


def unpack_checkpoint(data: Bytes) -> AnyState:
    meta, arrays = unpack("checkpoint", data)
    arrays = {name: array if name == "choices" else array.copy() for name, array in arrays.items()}  # lets `data` go
    if recipes := meta.pop("trees", None):
        return groves.state_from(recipes, arrays, Progress(**meta))
    return ChainState(
        net=compile_layout(Layout(**NETWORK.read("network", arrays))),
        priors=PriorModel(**PRIORS.read("priors", arrays)),
        choices=arrays["choices"],
        stats=Statistics(**STATISTICS.read("statistics", arrays)),
        random=arrays["random"],
        moves=arrays["moves"],
        kept=Draws(**DRAWS.read("kept", arrays)).split() if DRAWS.is_in("kept", arrays) else [],
        progress=Progress(**meta),
        pending=Statistics(**STATISTICS.read("pending", arrays)) if STATISTICS.is_in("pending", arrays) else None,
    )


def _chain_arrays(chain: tuple[Network, Draws], prefix: str = "") -> Arrays:
    return NETWORK.write(f"{prefix}network", chain[0]) | DRAWS.write(f"{prefix}draws", chain[1])


def _chain_from(arrays: Arrays, prefix: str = "") -> tuple[Network, Draws]:
    layout = Layout(**NETWORK.read(f"{prefix}network", arrays))
    return compile_layout(layout), Draws(**DRAWS.read(f"{prefix}draws", arrays))


def pack_chain(chain: TrainedChain) -> Chunks:
    if isinstance(chain, Grove):
        return pack("draws", {"reserves": groves.reserves_of(chain)}, groves.grove_arrays([chain]))
    return pack("draws", {}, _chain_arrays(chain))


def unpack_chain(data: Bytes) -> TrainedChain:
    meta, arrays = unpack("draws", data)
    return groves.groves_from(arrays, [meta["reserves"]])[0] if meta else _chain_from(arrays)


@dataclass(frozen=True)
class StoredModel:
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: list[TrainedChain]
    encoding: Encoding | None = None  # without one, as in format version 1, the networks see the columns as they are
    facts: Facts = field(default_factory=Facts)
    evaluation: Evaluation | None = None


class _ModelMeta(BaseModel):
    columns: tuple[Column, ...]
    provenance: Provenance
    chains: PositiveInt
    encoding: Encoding | None = None
    reserves: list[groves.Reserves] | None = None  # if the leaves are linked
    facts: Facts = Field(default_factory=Facts)
    evaluation: Evaluation | None = None

    def model_of(self, chains: Iterable[TrainedChain]) -> StoredModel:
        return StoredModel(self.columns, self.provenance, list(chains), self.encoding, self.facts, self.evaluation)


def pack_model(model: StoredModel) -> Chunks:
    meta = _ModelMeta(**vars(model) | {"chains": len(model.chains)})
    linked = [chain for chain in model.chains if isinstance(chain, Grove)]
    meta.reserves, arrays = list(map(groves.reserves_of, linked)) or None, groves.grove_arrays(linked) if linked else {}
    for index, chain in enumerate(model.chains):
        arrays |= {} if isinstance(chain, Grove) else _chain_arrays(chain, f"{index}.")
    return pack("model", meta.model_dump(mode="json"), arrays)


def read_model(data: Bytes) -> StoredModel:
    fields, arrays = unpack("model", data)
    meta = _ModelMeta.model_validate(fields)
    chains = (
        groves.groves_from(arrays, meta.reserves)
        if meta.reserves
        else [_chain_from(arrays, f"{index}.") for index in range(meta.chains)]
    )
    return meta.model_of(chains)


def unpack_model(data: Bytes) -> StoredModel:
    """With its networks in the columns' own units, as `Model` takes them. `read_model` gives the model itself."""
    model = read_model(data)
    if model.encoding is None:
        return model
    layer = Layer(model.columns, model.encoding)
    return replace(model, chains=[in_plain_units(layer, chain) for chain in model.chains], encoding=None)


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
        require(len(set(column.categories)) == len(column.categories), f"column {column.name!r} repeats a category")
        require(
            bool(column.categories) == (column.type == "categorical"), f"column {column.name!r} has wrong categories"
        )


def _foreign_networks(
    meta: _ModelMeta, arrays: Arrays, columns: tuple[Column, ...], limits: Limits
) -> list[TrainedChain]:
    names, chains = NETWORK.names("network") + DRAWS.names("draws"), []
    require(len(arrays) == meta.chains * len(names) and meta.chains <= 256, "it has too few arrays, or too many")
    for index in range(meta.chains):
        require(all(f"{index}.{name}" in arrays for name in names), f"chain {index} lacks an array")
        layout = Layout(**NETWORK.read(f"{index}.network", arrays))
        limits.check("max_nodes", layout.is_sum.size, "nodes in a chain's network")
        check_layout(layout, columns)
        chains.append(_chain_from(arrays, f"{index}."))
        check_draws(*chains[-1], columns)
    limits.check("max_draws", sum(len(draws) for _, draws in chains), "draws in the model")
    return list(chains)


def _foreign_groves(
    meta: _ModelMeta, arrays: Arrays, columns: tuple[Column, ...], limits: Limits
) -> list[TrainedChain]:
    reserves = [reserve for own in meta.reserves or [] for reserve in own]
    require(len(meta.reserves or []) == meta.chains <= 256, "it has too few chains, or too many")
    require(0 in reserves and sum(reserves) < 1 and np.count_nonzero(reserves) <= 16, "its reserve trees are wrong")
    limits.check("max_draws", reserves.count(0), "draws in the model")
    require(arrays.keys() == groves.array_names(len(reserves)), "it has too few arrays, or too many")
    found = groves.groves_from(arrays, meta.reserves or [])
    check_warps(found[0].warps, columns)
    for tree in (tree for grove in found for tree in grove.trees):
        check_tree(tree, found[0].warps)
        limits.check("max_nodes", tree.size.nodes, "nodes in a chain's network")
    return list(found)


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
    if meta.encoding:
        check_encoding(meta.encoding, columns)
        columns = Layer(meta.columns, meta.encoding).network_columns
    with np.errstate(all="ignore"):
        chains = (_foreign_groves if meta.reserves else _foreign_networks)(meta, arrays, columns, limits)
    return meta.model_of(chains)
