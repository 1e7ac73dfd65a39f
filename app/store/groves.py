"""Trees with linked leaves, and their chains' states, as named arrays. Since format version 2."""

from typing import Annotated

from pydantic import Field

from app.spn.circuit.grove import Grove, Scope, Tree
from app.spn.circuit.warps import Warps
from app.spn.structure.linked.kinds import Recipe
from app.spn.training.linked.chain import LinkedState
from app.spn.training.linked.drawing import Drawn
from app.spn.training.linked.sapling import Place, SaplingState
from app.spn.training.progress import Progress
from app.store.array_names import DRAWN, PLACE, RECIPE, SAPLING, SCOPE, TREE, WARPS
from app.store.container import Arrays

# In a header, a grove is its trees' reserves.
Reserves = Annotated[list[Annotated[float, Field(ge=0, lt=1)]], Field(min_length=1)]


def reserves_of(grove: Grove) -> list[float]:
    return [tree.reserve for tree in grove.trees]


def grove_arrays(groves: list[Grove]) -> Arrays:
    """They have the same warps."""
    arrays = WARPS.write("warps", groves[0].warps)
    for index, tree in enumerate(tree for grove in groves for tree in grove.trees):
        arrays |= SCOPE.write(f"{index}.scope", tree.scope) | TREE.write(f"{index}.tree", tree)
    return arrays


def array_names(n_trees: int) -> set[str]:
    own = (name for index in range(n_trees) for name in SCOPE.names(f"{index}.scope") + TREE.names(f"{index}.tree"))
    return {*WARPS.names("warps"), *own}


def groves_from(arrays: Arrays, reserves: list[list[float]]) -> list[Grove]:
    warps, numbers = Warps(**WARPS.read("warps", arrays)), iter(range(sum(map(len, reserves))))

    def tree(index: int, reserve: float) -> Tree:
        return Tree(
            Scope(**SCOPE.read(f"{index}.scope", arrays)), **TREE.read(f"{index}.tree", arrays), reserve=reserve
        )

    return [Grove(warps, [tree(next(numbers), reserve) for reserve in own]) for own in reserves]


def state_arrays(state: LinkedState) -> tuple[list[dict[str, float]], Arrays]:
    """With each tree's recipe, for the header."""
    arrays = {"random": state.random, "moves": state.moves} | WARPS.write("warps", state.warps)
    for index, tree in enumerate(state.trees):
        arrays |= SCOPE.write(f"{index}.scope", tree.scope) | SAPLING.write(str(index), tree)
        arrays |= PLACE.write(f"{index}.start", tree.start) | PLACE.write(f"{index}.now", tree.now)
        if tree.kept:
            arrays |= DRAWN.write(f"{index}.kept", tree.kept)
    return [{name: getattr(tree.recipe, name) for name in RECIPE} for tree in state.trees], arrays


def state_from(recipes: list[dict[str, float]], arrays: Arrays, progress: Progress) -> LinkedState:
    trees = [
        SaplingState(
            scope=Scope(**SCOPE.read(f"{index}.scope", arrays)),
            recipe=Recipe(**recipe),
            **SAPLING.read(str(index), arrays),
            start=Place(**PLACE.read(f"{index}.start", arrays)),
            now=Place(**PLACE.read(f"{index}.now", arrays)),
            kept=Drawn(**DRAWN.read(f"{index}.kept", arrays)) if DRAWN.is_in(f"{index}.kept", arrays) else None,
        )
        for index, recipe in enumerate(recipes)
    ]
    return LinkedState(Warps(**WARPS.read("warps", arrays)), trees, arrays["random"], arrays["moves"], progress)
