"""How kernels are compiled: serial, without the GIL or reference counts, and cached on disk."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
# Casts for use in kernels, typed as the plain integers they stand for. numba spends no time on the sign of an `index`,
# and compiles no second copy of a kernel for an argument made `wide`.
index: Callable[[Any], int] = cast(Any, np.uint32)
wide: Callable[[Any], int] = cast(Any, np.int64)
Function = TypeVar("Function", bound=Callable[..., Any])

# The modules whose functions, constants or records the kernels of another module use.
_SHARED = (
    "jit",
    "special",
    "network",
    "cells",
    "priors",
    "statistics",
    "walk",
    "draws",
    "evidence",
    "leaf_values",
    "passes",
)


def _cache_folder() -> Path | None:
    """A writable folder named after the sources that kernels share: numba misses edits to another file."""
    version = hashlib.sha256(b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SHARED))
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "spn-service") / version.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


_folder = _cache_folder()
if _folder is not None:
    numba.config.CACHE_DIR = str(_folder)

# Without the runtime (`_nrt`) a kernel cannot allocate, and passing it records of arrays costs nothing.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, numba.njit(cache=_folder is not None, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it, so that their loops can vectorise."""
    return cast(Function, numba.njit(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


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
