"""Named tuples of arrays that kernels pass by reference.

numba passes a tuple as all its scalars, seven or more for each array. With a hundred arrays in a workspace that is most
of the code to compile, and a copy in every call. Kernels can read such a tuple's fields, but not build or unpack one.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)
_TILES = set[type]()


class _Reference(types.Type):
    def __init__(self, of: Any, members: tuple[Any, ...]) -> None:
        self.of, self.members = of, members
        super().__init__(f"{of.__name__}({', '.join(map(str, members))})")

    @property
    def key(self) -> Any:
        return self.of, self.members

    def struct(self, context: Any) -> Any:
        return ir.LiteralStructType([context.get_value_type(member) for member in self.members])


register_model(_Reference)(models.OpaqueModel)


def by_reference(of: Class) -> Class:
    """A decorator for a `NamedTuple` of arrays, numbers and other such tuples."""
    typeof_impl.register(of, lambda value, context: _Reference(of, tuple(typeof_impl(own, context) for own in value)))
    return of


def tile_by_reference(of: Class) -> Class:
    """The same for one whose arrays all have rows, of which `row_of` takes one."""
    _TILES.add(of)
    return by_reference(of)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.members[kind.of._fields.index(name)] if name in kind.of._fields else None


def _load(builder: Any, address: Any, is_constant: bool) -> Any:
    """Scalar by scalar, since LLVM moves a load out of a loop only if that very load is marked as constant."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        if is_constant:
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    parts = (
        _load(builder, cgutils.gep_inbounds(builder, address, 0, place), is_constant) for place in range(len(kind))
    )
    return cgutils.make_anonymous_struct(builder, list(parts), kind)


def _field(context: Any, builder: Any, kind: _Reference, value: Any, name: str) -> Any:
    struct = builder.bitcast(value, kind.struct(context).as_pointer())
    return _load(builder, cgutils.gep_inbounds(builder, struct, 0, kind.of._fields.index(name)), kind.of not in _TILES)


lower_getattr_generic(_Reference)(_field)


def _unbox(kind: _Reference, value: Any, c: Any) -> Any:
    """Onto the stack of the call from Python. It cannot fail, since the types were read from this very tuple."""
    struct = cgutils.alloca_once(c.builder, kind.struct(c.context))
    for place, member in enumerate(kind.members):
        item, address = c.pyapi.tuple_getitem(value, place), cgutils.gep_inbounds(c.builder, struct, 0, place)
        if isinstance(member, types.Array):
            c.pyapi.numba_array_adaptor(item, c.builder.bitcast(address, cgutils.voidptr_t))
        else:
            c.builder.store(c.unbox(member, item).value, address)
    return NativeValue(c.builder.bitcast(struct, cgutils.voidptr_t))


unbox(_Reference)(_unbox)


def _row_of(typing: Any, tile: Any, row: Any) -> Any:
    calls = [typing.resolve_function_type(operator.getitem, (member, types.uintp), {}) for member in tile.members]
    kind = _Reference(tile.of, tuple(call.return_type for call in calls))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        struct = cgutils.alloca_once(builder, kind.struct(context))
        for place, (name, call) in enumerate(zip(tile.of._fields, calls, strict=True)):
            array = _field(context, builder, tile, arguments[0], name)
            part = context.get_function(operator.getitem, call)(builder, [array, arguments[1]])
            builder.store(part, cgutils.gep_inbounds(builder, struct, 0, place))
        return builder.bitcast(struct, cgutils.voidptr_t)

    return kind(tile, types.uintp), generate


# One row of each of a tile's arrays. It lies on the stack, so the function that asks for it must not return it.
row_of: Callable[[Any, int], Any] = intrinsic(_row_of)
