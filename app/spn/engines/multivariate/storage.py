"""Ensembles and their chains' states, as named arrays. Since format version 2.

A header has an ensemble as its trees' fallback shares, under the name "reserves".
"""

import numpy as np

from app.core.columns import Column
from app.core.limits import Limits
from app.core.specs import Pooling
from app.spn.encoding.checks import require
from app.spn.engines.arrays import Arrays, Group, Header
from app.spn.engines.base import Storage
from app.spn.engines.multivariate.ensemble import WITHOUT_EFFECTS, Effects, Ensemble, Scope, Tree, pooling_of
from app.spn.engines.multivariate.leaves.effects import EffectPrior
from app.spn.engines.multivariate.structure.priors import PriorHyperparameters
from app.spn.engines.multivariate.training.chain import MultivariateState
from app.spn.engines.multivariate.training.drawing import LeafDraw
from app.spn.engines.multivariate.training.tree_sampler import Assignment, TreeState
from app.spn.engines.multivariate.validation import check_tree, check_warps
from app.spn.engines.multivariate.warps import Warps
from app.spn.engines.progress import Progress
from app.spn.engines.sizes import Size

WARPS = Group.of("first_knot", "x", "z", "first_level", "level_start")
IDS = Group.of("id_code")  # since version 3, if a column is an id
SCOPE = Group.of("column", "warp", "first_coordinate", "parent", "size", "is_shared", "shared", "variable", "level")
TREE = Group.of("weight", "mean", "factor", "table")
TREE_STATE = Group.of("used", "left")
ASSIGNMENT = Group.of("cluster", "z", "missing_states")
EFFECTS = Group.of("variable", "shift")  # since version 3, like the next; only of a tree that has them
EFFECT_PRIOR = Group.of("rank", "loading")
LEAF_DRAW = Group.of("weight", "mean", "square", "table")
# In the order of their fields; version 2 lacks the last.
HYPERPARAMETERS = ("strength", "shrink", "firmness", "backoff", "alpha", "reserve", "variance_strength")


def fallbacks_of(ensemble: Ensemble) -> list[float]:
    return [tree.fallback for tree in ensemble.trees]


def _warp_arrays(warps: Warps) -> Arrays:
    return WARPS.write("warps", warps) | (IDS.write("warps", warps) if len(warps.id_code) else {})


def _warps_from(arrays: Arrays) -> Warps:
    return Warps(**WARPS.read("warps", arrays), **(IDS.read("warps", arrays) if IDS.is_in("warps", arrays) else {}))


def ensemble_arrays(ensembles: list[Ensemble]) -> Arrays:
    """The arrays of ensembles that have the same warps."""
    arrays = _warp_arrays(ensembles[0].warps)
    for index, tree in enumerate(tree for ensemble in ensembles for tree in ensemble.trees):
        arrays |= SCOPE.write(f"{index}.scope", tree.scope) | TREE.write(f"{index}.tree", tree)
        if len(tree.effects.variable):
            arrays |= EFFECTS.write(f"{index}.effects", tree.effects)
    return arrays


def array_names(n_trees: int) -> set[str]:
    own = (name for index in range(n_trees) for name in SCOPE.names(f"{index}.scope") + TREE.names(f"{index}.tree"))
    return {*WARPS.names("warps"), *own}


def ensembles_from(arrays: Arrays, fallbacks: list[list[float]], pooling: Pooling = "joint") -> list[Ensemble]:
    warps, numbers = _warps_from(arrays), iter(range(sum(map(len, fallbacks))))

    def tree(index: int, fallback: float) -> Tree:
        scope = Scope(**SCOPE.read(f"{index}.scope", arrays))
        has_effects = EFFECTS.is_in(f"{index}.effects", arrays)
        effects = Effects(**EFFECTS.read(f"{index}.effects", arrays)) if has_effects else WITHOUT_EFFECTS
        return Tree(scope, **TREE.read(f"{index}.tree", arrays), fallback=fallback, effects=effects)

    return [Ensemble(warps, [tree(next(numbers), fallback) for fallback in own], pooling) for own in fallbacks]


def state_arrays(state: MultivariateState) -> tuple[list[dict[str, float]], Arrays]:
    """Each tree's hyperparameters, for the header, and the state's arrays."""
    arrays = {"random": state.random, "moves": state.moves} | _warp_arrays(state.warps)
    for index, tree in enumerate(state.trees):
        arrays |= SCOPE.write(f"{index}.scope", tree.scope) | TREE_STATE.write(str(index), tree)
        arrays |= ASSIGNMENT.write(f"{index}.start", tree.start) | ASSIGNMENT.write(f"{index}.now", tree.now)
        if tree.kept:
            arrays |= LEAF_DRAW.write(f"{index}.kept", tree.kept)
        if tree.effect_prior:
            arrays |= EFFECT_PRIOR.write(f"{index}.effect_prior", tree.effect_prior)
            arrays |= {f"{index}.start.shift": tree.start.shift, f"{index}.now.shift": tree.now.shift}
        if tree.kept_shift is not None:
            arrays[f"{index}.kept.shift"] = tree.kept_shift
    return [dict(zip(HYPERPARAMETERS, tree.hyperparameters, strict=True)) for tree in state.trees], arrays


def state_from(headers: list[dict[str, float]], arrays: Arrays, progress: Progress) -> MultivariateState:
    def assignment(prefix: str) -> Assignment:
        return Assignment(**ASSIGNMENT.read(prefix, arrays), shift=arrays.get(f"{prefix}.shift", WITHOUT_EFFECTS.shift))

    def tree(index: int, header: dict[str, float]) -> TreeState:
        has_effects = EFFECT_PRIOR.is_in(f"{index}.effect_prior", arrays)
        has_draws = LEAF_DRAW.is_in(f"{index}.kept", arrays)
        return TreeState(
            scope=Scope(**SCOPE.read(f"{index}.scope", arrays)),
            hyperparameters=PriorHyperparameters(*(header[name] for name in HYPERPARAMETERS if name in header)),
            **TREE_STATE.read(str(index), arrays),
            start=assignment(f"{index}.start"),
            now=assignment(f"{index}.now"),
            kept=LeafDraw(**LEAF_DRAW.read(f"{index}.kept", arrays)) if has_draws else None,
            effect_prior=EffectPrior(**EFFECT_PRIOR.read(f"{index}.effect_prior", arrays)) if has_effects else None,
            kept_shift=arrays.get(f"{index}.kept.shift"),
        )

    warps, trees = _warps_from(arrays), [tree(*entry) for entry in enumerate(headers)]
    return MultivariateState(warps, trees, arrays["random"], arrays["moves"], progress)


class MultivariateStorage(Storage[Ensemble, MultivariateState]):
    def write_state(self, state: MultivariateState) -> tuple[Header, Arrays]:
        trees, arrays = state_arrays(state)
        return {"trees": trees}, arrays

    def read_state(self, header: Header, arrays: Arrays, progress: Progress) -> MultivariateState:
        return state_from(header["trees"], arrays, progress)

    def write_chain(self, chain: Ensemble) -> tuple[Header, Arrays]:
        return {"reserves": fallbacks_of(chain), "pooling": chain.pooling}, ensemble_arrays([chain])

    def read_chain(self, header: Header, arrays: Arrays) -> Ensemble:
        return ensembles_from(arrays, [header["reserves"]], header.get("pooling", "joint"))[0]

    def write_model(self, chains: list[Ensemble]) -> tuple[Header, Arrays]:
        return {"reserves": list(map(fallbacks_of, chains)), "pooling": pooling_of(chains)}, ensemble_arrays(chains)

    def read_model(self, header: Header, arrays: Arrays) -> list[Ensemble]:
        return ensembles_from(arrays, header["reserves"], header.get("pooling", "joint"))

    def import_model(
        self, header: Header, arrays: Arrays, columns: tuple[Column, ...], limits: Limits
    ) -> list[Ensemble]:
        shares = [share for own in header["reserves"] for share in own]
        require(len(header["reserves"]) == header["chains"] <= 256, "it has too few chains, or too many")
        require(0 in shares and sum(shares) < 1 and np.count_nonzero(shares) <= 16, "its fallback components are wrong")
        limits.check("max_draws", shares.count(0), "draws in the model")
        optional = (f"{index}.effects" for index in range(len(shares)))
        effects = {name for prefix in optional if EFFECTS.is_in(prefix, arrays) for name in EFFECTS.names(prefix)}
        names = arrays.keys() - IDS.names("warps")
        require(names == array_names(len(shares)) | effects, "it has too few arrays, or too many")
        found = self.read_model(header, arrays)
        check_warps(found[0].warps, columns)
        for tree in (tree for ensemble in found for tree in ensemble.trees):
            check_tree(tree, found[0].warps)
            limits.check("max_nodes", tree.size.nodes, "nodes in a chain's network")
        return found

    def pooling(self, chains: list[Ensemble]) -> Pooling:
        return pooling_of(chains)

    def networks(self, chain: Ensemble) -> list[tuple[Size, int, int]]:
        return [(tree.size, int(not tree.fallback), tree.work) for tree in chain.trees]
