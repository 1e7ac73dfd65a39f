"""How kernels are compiled: serial, without the GIL or reference counts, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from app.spn.numerics.code_cache import Locator, cache_folder
from app.spn.numerics.compiler import KERNELS, Helper, Kernel
from app.spn.numerics.processor import choose_processor

choose_processor()

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
# Casts for use in kernels, typed as the plain integers they stand for. numba spends no time on the sign of an `index`,
# and compiles no second copy of a kernel for an argument made `wide`.
index: Callable[[Any], int] = cast(Any, np.uint32)
wide: Callable[[Any], int] = cast(Any, np.int64)
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function of a module's top level, for Python and other kernels to call."""
    compiled, usual = Kernel(function), numba.config.CACHE_LOCATOR_CLASSES
    if cache_folder(function.__module__):
        numba.config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual
    KERNELS.append(compiled)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it, so that their loops can vectorise."""
    return cast(Function, Helper(function))


def _prefetch(_: object, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, kept close, data

    return numba.void(array, numba.int64), generate


# Starts loading an array's element, by its flat position, into the cache. Any position is harmless.
prefetch: Callable[[NDArray[Any], int], None] = intrinsic(_prefetch)
