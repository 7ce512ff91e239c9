"""Compile by way of Numba's private parts. Nothing here changes how other code is compiled."""

from collections.abc import Callable
from typing import Any

import numba

from hfdp._compile.kinds import Kind
from hfdp._compile.private import internals
from hfdp._compile.private.cache import KernelCache
from hfdp._compile.private.pipelines import LeanCompiler


def options(kind: Kind) -> dict[str, Any]:
    """The arguments of `numba.njit`."""
    return kind.documented_options() | {
        "pipeline_class": LeanCompiler,
        "_nrt": kind.makes_arrays,
        "no_cpython_wrapper": not kind.from_python,
        "no_cfunc_wrapper": True,
    }


def compile_lazily(function: Callable[..., Any], kind: Kind) -> Any:
    """The function, to be compiled or loaded on first use."""
    compiled = numba.njit(**options(kind))(function)
    if kind.from_python:
        internals.install_cache(compiled, KernelCache(compiled))
    # A cached caller finds its callees by name, which only our own are sure to keep.
    if kind.shared and function.__module__.startswith("hfdp."):
        internals.share_code(compiled)
    return compiled
