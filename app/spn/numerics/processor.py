"""Which processor the kernels are compiled for: this one, or under SPN_PORTABLE_KERNELS a level that many share."""

import os
from collections.abc import Mapping

import numba
from llvmlite import binding

# The x86-64 psABI's third level, which has the 256-bit vectors and fused multiply-adds that the kernels gain from.
_X86_64_V3 = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


def portable_level(features: Mapping[str, bool]) -> str:
    """LLVM's name for the best portable level that a processor with these features can run."""
    return "x86-64-v3" if all(features.get(name) for name in _X86_64_V3) else "generic"


def choose_processor() -> None:
    """Sets numba's target, unless NUMBA_CPU_NAME has. It must run before anything is compiled."""
    if os.environ.get("SPN_PORTABLE_KERNELS", "").lower() in ("1", "true", "yes", "on") and not numba.config.CPU_NAME:
        os.environ.update(NUMBA_CPU_NAME=portable_level(binding.get_host_cpu_features()), NUMBA_CPU_FEATURES="")
        numba.core.config.reload_config()
