"""Checks of imported trees. Kernels check no index, so nothing unchecked may reach one."""

import numpy as np

from app.core.columns import Column
from app.spn.encoding.checks import has_form, require, rises_from_zero
from app.spn.encoding.support import support_of
from app.spn.engines.multivariate.ensemble import WIDEST_BLOCK, Effects, Scope, Tree
from app.spn.engines.multivariate.warps import N_WARPS, Warps

_LARGEST = 1e4  # of a mean or a factor's entry, in standard deviations of the column
_LEAST_DEVIATION, _LEAST_PROBABILITY = 1e-5, 1e-13


def _check_forms(record: object, expected: dict[str, tuple[type, tuple[int, ...]]]) -> None:
    for name, (dtype, shape) in expected.items():
        require(has_form(getattr(record, name), dtype, shape), f"the array {name!r} has the wrong type or shape")


def check_warps(warps: Warps, columns: tuple[Column, ...]) -> None:
    knots, levels, support = (warps.x.size,), (warps.level_start.size,), support_of(columns)
    offsets = {"first_knot": (np.int32, (N_WARPS * len(columns) + 1,)), "first_level": (np.int32, (len(columns) + 1,))}
    _check_forms(
        warps, {**offsets, "x": (np.float64, knots), "z": (np.float64, knots), "level_start": (np.float64, levels)}
    )
    _check_forms(warps, {"id_code": (np.float64, levels if warps.id_code.size else (0,))})
    require(
        rises_from_zero(warps.first_knot, *knots) and rises_from_zero(warps.first_level, *levels),
        "its warps are out of order",
    )
    require((np.abs(warps.x) < 1e150).all() and (np.abs(warps.z) < _LARGEST).all(), "a warp is out of range")
    for place, column in enumerate(columns):
        where, starts = f"column {column.name!r}", warps.level_start[warps.levels(place)]
        require(
            (starts[:1] == -np.inf).all() and np.isfinite(starts[1:]).all() and (np.diff(starts) > 0).all(),
            f"{where} has broken levels",
        )
        if column.type == "categorical":
            require(
                np.array_equal(starts[1:], np.arange(0.5, len(column.categories) - 1)) and len(starts),
                f"{where} lacks levels",
            )
            require(np.isnan(warps.id_code[warps.levels(place)]).all(), f"{where} is no id")
        for x, z in (warps.knots(place, warp) for warp in range(N_WARPS)):
            require(
                len(x) == 0 if column.type == "categorical" else len(x) > 1, f"{where} has too few knots, or too many"
            )
            inside = ((x >= support.lower[place]) & (x <= support.upper[place])).all()
            require(inside and (np.diff(x) > 1e-290).all() and (np.diff(z) > 0).all(), f"{where} has a broken warp")


def _check_tables(tables: np.ndarray, scope: Scope, own: np.ndarray) -> None:
    widths = np.repeat(scope.size[own], (scope.entries // scope.size)[own])
    require(((tables >= _LEAST_PROBABILITY) & (tables <= 1)).all(), "a probability is out of range")
    if len(widths):
        totals = np.add.reduceat(tables, np.cumsum(widths) - widths, axis=-1, dtype=float)
        require(np.allclose(totals, 1, 0, 1e-5), "probabilities do not add up to one")


def _check_scope(scope: Scope, warps: Warps) -> None:
    count, variables, columns = (scope.column.size,), (scope.size.size,), len(warps.n_levels)
    sizes = {"column": count, "warp": count, "parent": variables, "size": variables, "variable": (columns,)}
    sizes |= {"first_coordinate": (max(scope.first_coordinate.size, 1),), "level": (scope.level.size,)}
    _check_forms(scope, {name: (np.int32, shape) for name, shape in sizes.items()})
    _check_forms(scope, {"is_shared": (np.bool_, variables), "shared": (np.float32, (scope.shared.size,))})
    widths, is_number = np.diff(scope.first_coordinate), warps.are_numbers
    require(
        rises_from_zero(scope.first_coordinate, *count) and ((widths > 0) & (widths <= WIDEST_BLOCK)).all(),
        "its blocks are wrong",
    )
    require(
        np.array_equal(np.sort(scope.column), np.flatnonzero(scope.variable == -1)),
        "a tree does not take each column once",
    )
    require(
        is_number[scope.column].all() and ((scope.warp >= 0) & (scope.warp < N_WARPS)).all(), "a Gaussian has no warp"
    )
    require(
        np.array_equal(np.unique(scope.variable[scope.variable != -1]), np.arange(*variables)),
        "a variable has no column",
    )
    require(((scope.parent >= -1) & (scope.parent < np.arange(*variables))).all(), "a variable comes before its parent")
    require(
        ((scope.size > 0) & (scope.size <= scope.level.size)).all() and scope.first_level[-1] == scope.level.size,
        "a variable's states are wrong",
    )
    require(
        ((scope.level >= 0) & (scope.level < np.repeat(warps.n_levels, np.diff(scope.first_level)))).all(),
        "a state has no level",
    )
    require(
        scope.is_shared.view(np.uint8).max(initial=0) <= 1
        and scope.entries[scope.is_shared].sum() == scope.shared.size,
        "its shared tables are wrong",
    )
    _check_tables(scope.shared, scope, scope.is_shared)


def _check_effects(effects: Effects, scope: Scope) -> None:
    variables = effects.variable
    _check_forms(effects, {"variable": (np.int32, (variables.size,))})
    require((np.diff(variables, prepend=-1, append=len(scope.size)) > 0).all(), "an effect has no variable")
    shape = (int(scope.size[variables].sum()), len(scope.column) if len(variables) else 0)
    _check_forms(effects, {"shift": (np.float32, shape)})
    require((np.abs(effects.shift) < _LARGEST).all(), "an effect is out of range")


def check_tree(tree: Tree, warps: Warps) -> None:
    _check_scope(scope := tree.scope, warps)
    _check_effects(tree.effects, scope)
    count = tree.weight.size
    sizes = {"mean": len(scope.column), "factor": scope.n_factors, "table": int(scope.entries[~scope.is_shared].sum())}
    _check_forms(tree, {"weight": (np.float64, (max(count, 1),))})
    _check_forms(tree, {name: (np.float32, (count, size)) for name, size in sizes.items()})
    require((tree.weight > 0).all() and abs(tree.weight.sum() - 1) < 1e-9, "weights do not add up to one")
    require(
        (np.abs(tree.mean) < _LARGEST).all() and (np.abs(tree.factor) < _LARGEST).all(), "a Gaussian is out of range"
    )
    diagonal = np.cumsum([row + 1 for block in scope.blocks for row in range(block.stop - block.start)], dtype=int) - 1
    require((tree.factor[:, diagonal] > _LEAST_DEVIATION).all(), "a covariance is singular")
    _check_tables(tree.table, scope, ~scope.is_shared)
