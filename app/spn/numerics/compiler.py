"""numba's dispatchers, changed so that each function is turned into machine code only once.

By itself numba optimises and emits every helper, and then a copy of it, and of each kernel, in each of its callers.
Here a helper stays LLVM code until a kernel inlines it, and a kernel's callers link to its symbol.
"""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

# Without the runtime (`_nrt`) a kernel cannot allocate, and counts no references.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_PATIENCE_SECONDS = 120.0


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    def _get_module_for_linking(self) -> Any:
        """Nothing to copy. numba only wants the entry point from Python named in it, when it reads the cache."""
        names = (own.name for own in self.get_defined_functions() if own.name.startswith("_ZN7cpython"))
        module = binding.parse_assembly(
            "".join(f'define linkonce_odr void @"{name}"() {{ ret void }}' for name in names)
        )
        module.triple, module.data_layout = self._final_module.triple, self._final_module.data_layout
        return module


class _HelperCode(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        """Itself, since there is no machine code in which to set a Python environment."""
        return self

    def set_env(self, *_: object) -> None:
        return

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _pipeline(library: type[Any]) -> type[Any]:
    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


_KERNEL_PIPELINE, _HELPER_PIPELINE = _pipeline(_KernelCode), _pipeline(_HelperCode)


class _Link(NamedTuple):
    """Kept in the cache with each caller of a kernel, and called before that is loaded."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    symbol: str  # which holds a number that differs from one compilation to the next

    def __call__(self) -> None:
        (callee := getattr(import_module(self.module), self.name)).compile(self.arguments)
        found = callee.overloads[self.arguments]
        binding.add_symbol(self.symbol, found.codegen._engine.get_function_address(found.fndesc.mangled_name))


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    """Against other processes, where the file system allows it. One that is frozen is not waited for forever."""
    with file.open("a") as opened:
        end = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < end:
            try:
                fcntl.flock(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.05)
                continue
            except OSError:
                pass
            break
        try:
            yield
        finally:
            with suppress(OSError):  # closing would not do, if a fork has the file open too
                fcntl.flock(opened, fcntl.LOCK_UN)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """One version serves all constants of a type, where numba would compile one for each."""
        return super().get_call_template(tuple(map(unliteral, arguments)), named)


class Kernel(_Dispatcher):
    """A function with machine code of its own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, {}, _OPTIONS | {"forceinline": False}, _KERNEL_PIPELINE)

    @property
    def awaits_compiling(self) -> bool:
        """Whether it has a cache, and nothing in it yet."""
        return bool(self._cache.cache_path) and not os.path.exists(self._cache._cache_file._index_path)

    def compile(self, signature: Any) -> Any:
        """Of processes that want it at once, one compiles it and the others then read the cache.

        They cannot deadlock, since each takes the locks from caller to callee.
        """
        lock = (
            _locked(Path(self._cache.cache_path, f"{self.__name__}.lock")) if self.awaits_compiling else nullcontext()
        )
        with global_compiler_lock, lock:
            return super().compile(signature)

    def add_overload(self, compiled: Any) -> None:
        link = _Link(self.__module__, self.__name__, tuple(compiled.signature.args), compiled.fndesc.mangled_name)
        compiled.library._reload_init = {link}  # which its callers inherit
        super().add_overload(compiled)


KERNELS = list[Kernel]()  # those that were declared so far


class Helper(_Dispatcher):
    """A function that kernels inline. A call from Python compiles it as a kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
        super().__init__(function, {}, options, _HELPER_PIPELINE)

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._kernel(*arguments, **named)
