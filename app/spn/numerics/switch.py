"""A choice among compiled functions by a code, made inside a kernel at the cost of a branch."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic


def switch(cases: Mapping[int, Callable[..., Any]], pass_code: bool = False) -> Callable[..., Any]:
    """`switch(cases)(code, *arguments)` calls `cases[code](*arguments)`, in compiled code only.

    There is no default case: the code must be one of the keys. With `pass_code` each case gets its own code first, as
    a constant, so that the switches inside it fold away and its loops can vectorise.
    """

    alike: dict[object, list[int]] = {}  # codes with the same function share its compiled code
    for key, function in cases.items():
        alike.setdefault(key if pass_code else function, []).append(key)
    groups = list(alike.values())

    def choose(typing: Any, code: Any, *arguments: Any) -> Any:
        given = tuple(map(numba.types.unliteral, (numba.int64,) * pass_code + arguments))
        kinds = {function: typing.resolve_value_type(function) for function in cases.values()}
        calls = {function: typing.resolve_function_type(kind, given, {}) for function, kind in kinds.items()}
        returned = typing.unify_types(*(call.return_type for call in calls.values()))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = cgutils.alloca_once(builder, context.get_value_type(returned))
            rest = cgutils.unpack_tuple(builder, values[1])
            after = builder.append_basic_block()
            for keys in groups:
                matches = [builder.icmp_signed("==", values[0], values[0].type(key)) for key in keys]
                # Plain branches, the last without a test: a jump table costs the sampler several percent.
                with builder.if_then(cgutils.true_bit if keys is groups[-1] else reduce(builder.or_, matches)):
                    function, own = cases[keys[0]], [values[0].type(keys[0])] * pass_code + rest
                    value = context.get_function(kinds[function], calls[function])(builder, own)
                    builder.store(context.cast(builder, value, calls[function].return_type, returned), result)
                    builder.branch(after)
            builder.unreachable()
            builder.position_at_end(after)
            return builder.load(result)

        return returned(numba.int64, numba.types.StarArgTuple.from_types(given[pass_code:])), generate

    return cast(Callable[..., Any], intrinsic(choose))
