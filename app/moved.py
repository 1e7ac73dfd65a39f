"""Released modules that have moved or been split. Each can still be imported by its old name, with its names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From the old name to the modules in which its names are looked up, in this order.
MOVED: dict[str, tuple[str, ...]] = {
    "app.client.batches": ("spn_client.batches", "spn_client.frames", "app.client.asking"),
    "app.client.cells": ("spn_client.cells",),
    "app.client.errors": ("spn_client.errors",),
    "app.client.records": ("spn_client.records", "app.client.results"),
    "app.client.transport": ("spn_client.transport",),
    "app.spn.anomalies": ("app.spn.answering.anomalies",),
    "app.spn.bins": ("app.spn.encoding.bins",),
    "app.spn.bottom_up": ("app.spn.training.methods.bottom_up",),
    "app.spn.cells": ("app.spn.encoding.cells",),
    "app.spn.chain": (
        "app.spn.training.chain",
        "app.spn.training.course",
        "app.spn.training.progress",
        "app.spn.training.methods.recounting",
        "app.spn.training.methods.interface",
    ),
    "app.spn.conditioning": ("app.spn.answering.conditioning",),
    "app.spn.convergence": ("app.spn.training.convergence", "app.spn.numerics.ranks"),
    "app.spn.dependence": ("app.spn.answering.dependence",),
    "app.spn.diagnostics": ("app.spn.training.diagnostics",),
    "app.spn.draws": (
        "app.spn.circuit.draws",
        "app.spn.leaves.dispatch",
        "app.spn.leaves.poisson",
        "app.spn.training.drawing",
        "app.spn.leaves.records",
    ),
    "app.spn.evidence": ("app.spn.circuit.evidence",),
    "app.spn.families": ("app.spn.structure.families", "app.spn.leaves.dispatch"),
    "app.spn.graph": ("app.spn.structure.graph",),
    "app.spn.grids": ("app.spn.encoding.grids",),
    "app.spn.hyperpriors": ("app.spn.training.hyperpriors",),
    "app.spn.imputation": ("app.spn.answering.imputation",),
    "app.spn.jit": ("app.spn.numerics.jit",),
    "app.spn.leaf_values": (
        "app.spn.answering.leaf_values",
        "app.spn.leaves.categorical",
        "app.spn.leaves.dispatch",
        "app.spn.leaves.poisson",
    ),
    "app.spn.learned": (
        "app.spn.structure.learned.growth",
        "app.spn.structure.learned.assembly",
        "app.spn.structure.learned.mixtures",
        "app.spn.structure.learned.budget",
    ),
    "app.spn.model": ("app.spn.answering.model", "app.spn.numerics.threads"),
    "app.spn.moments": ("app.spn.answering.moments",),
    "app.spn.network": (
        "app.spn.circuit.network",
        "app.spn.circuit.builder",
        "app.spn.leaves.dispatch",
        "app.spn.circuit.support",
    ),
    "app.spn.partition": ("app.spn.structure.learned.partition", "app.spn.structure.learned.features"),
    "app.spn.passes": ("app.spn.answering.passes",),
    "app.spn.planning": ("app.spn.training.planning",),
    "app.spn.predictive": ("app.spn.answering.predictive", "app.spn.answering.number_distribution"),
    "app.spn.priors": ("app.spn.structure.priors", "app.spn.leaves.records"),
    "app.spn.references": ("app.spn.structure.learned.references",),
    "app.spn.sampling": ("app.spn.answering.sampling",),
    "app.spn.single_row": ("app.spn.answering.single_row",),
    "app.spn.sizes": ("app.spn.circuit.sizes",),
    "app.spn.special": ("app.spn.numerics.special", "app.spn.numerics.randomness", "app.spn.leaves.poisson"),
    "app.spn.start": ("app.spn.structure.start",),
    "app.spn.statistics": (
        "app.spn.training.statistics",
        "app.spn.leaves.records",
        "app.spn.training.assignments",
        "app.spn.circuit.network",
        "app.spn.leaves.dispatch",
    ),
    "app.spn.top_down": ("app.spn.training.methods.top_down",),
    "app.spn.training_data": ("app.spn.encoding.training_data",),
    "app.spn.trees": ("app.spn.structure.trees",),
    "app.spn.validation": ("app.spn.circuit.validation",),
    "app.spn.walk": ("app.spn.training.methods.walk",),
    "app.tables.formats": ("app.tables.readers.formats",),
    "app.tables.encoding": ("app.tables.readers.encoding",),
    "app.tables.arff": ("app.tables.readers.arff",),
    "app.tables.json_rows": ("app.tables.readers.json_rows",),
    "app.tables.delimited": ("app.tables.readers.delimited",),
    "app.tables.dialect": ("app.tables.readers.dialect",),
    "app.tables.records": ("app.tables.readers.records",),
    "app.tables.parquet": ("app.tables.readers.parquet",),
    "app.tables.parquet_footer": ("app.tables.readers.parquet_footer",),
    "app.tables.parquet_unpack": ("app.tables.readers.parquet_unpack",),
    "app.tables.workbook": ("app.tables.readers.workbook",),
    "app.tables.workbook_survey": ("app.tables.readers.workbook_survey",),
    "app.tables.words": ("app.tables.typing.words",),
    "app.tables.infer": ("app.tables.typing.infer",),
    "app.tables.categorical": ("app.tables.typing.categorical",),
    "app.tables.numeric": ("app.tables.typing.numeric",),
    "app.tables.numerals": ("app.tables.typing.numerals",),
    "app.tables.unmodelled": ("app.tables.typing.unmodelled",),
    "app.tables.extra_rows": ("app.tables.layout.extra_rows",),
}


class _MovedModule(ModuleType):
    """Holds nothing itself: reading or setting a name reaches the module that has it now."""

    def __homes(self, name: str | None = None) -> list[ModuleType]:
        return [home for home in map(import_module, MOVED[self.__name__]) if name is None or name in vars(home)]

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [own for own in dir(self) if not own.startswith("_")]
        if name.startswith("__") or not (homes := self.__homes(name)):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(homes[0], name)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("__") and (homes := self.__homes(name)):
            vars(self).setdefault("__replaced__", {}).setdefault(name, getattr(homes[0], name))
            setattr(homes[0], name, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Which is how patching libraries undo a change to a name that a module does not hold itself."""
        if name in (replaced := vars(self).get("__replaced__", {})):
            setattr(self.__homes(name)[0], name, replaced.pop(name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({name for home in self.__homes() for name in vars(home)})


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _MovedModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        return


def keep_old_names() -> None:
    sys.meta_path.append(_Finder())  # last, so that it is only asked about modules that have no file
