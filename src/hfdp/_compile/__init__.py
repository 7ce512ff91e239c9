"""The decorators that compile kernels with Numba and keep them on disk where that is possible.

There are two paths. `plain` uses only what Numba documents. `private` compiles faster, by way of
Numba's private parts, so it is taken only on the versions that it was tested with.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.extending import overload

from hfdp._compile.kinds import Kind

F = TypeVar("F", bound=Callable[..., Any])

TESTED_VERSIONS = {("0.68.1", "0.50.0")}
"""Of Numba and llvmlite. CONTRIBUTING.md says how to add a pair."""

_KERNEL = Kind(from_python=True, shared=True)
_SMALL_KERNEL = Kind(from_python=True)
_LEAF = Kind(makes_arrays=False)
_INLINED_LEAF = replace(_LEAF, inlined=True)

_PROCESS = os.urandom(6).hex()


def _choose_path() -> Any:
    forced = os.environ.get("HFDP_PLAIN_NUMBA", "") not in ("", "0")
    tested = (numba.__version__, llvmlite.__version__) in TESTED_VERSIONS
    return import_module(f"{__name__}.{'private' if tested and not forced else 'plain'}")


path = _choose_path()


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL and follows IEEE arithmetic.

    On the private path, other kernels call the same machine code as Python does.
    """
    return _compile(function, _KERNEL)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, so that loops over rows use SIMD."""
    return _compile(function, replace(_KERNEL, reordered=True))


def small_kernel(function: F) -> F:
    """A `kernel` that others call in their inner loops. Each takes a copy of its own."""
    return _compile(function, _SMALL_KERNEL)


def small_vector_kernel(function: F) -> F:
    """The same for a `vector_kernel`."""
    return _compile(function, replace(_SMALL_KERNEL, reordered=True, inlined=True))


def helper(function: F) -> F:
    """A function that only kernels may call. It needs no entry from Python, and no cache."""
    return _compile(function, Kind())


def leaf(function: F) -> F:
    """A `helper` that neither makes nor returns an array. It need count no references to its
    arrays, which in a small function costs more than the work."""
    return _compile(function, _LEAF)


def inlined_leaf(function: F) -> F:
    """A `leaf` whose many arguments would be passed for each row."""
    return _compile(function, _INLINED_LEAF)


def vector_leaf(function: F) -> F:
    """A `leaf` whose sums may be reordered."""
    return _compile(function, replace(_INLINED_LEAF, reordered=True))


def leaf_by_types(choose: Callable[..., Callable[..., Any]]) -> Callable[..., Any]:
    """An `inlined_leaf` whose body `choose` returns, given the types of its arguments."""
    if numba.config.DISABLE_JIT:
        return _refuse
    overload(choose, jit_options=path.options(_INLINED_LEAF))(choose)
    return choose


def _compile(function: F, kind: Kind) -> F:
    if numba.config.DISABLE_JIT:
        return function
    compiled = path.compile_lazily(function, kind)
    # Numba makes a function's symbol from this name and a count that starts anew in each process.
    # A kernel that is compiled again could so get the symbol that its earlier copy has inside a
    # cached caller. The two would share their constants, and fail in every later process.
    function.__qualname__ += f"_{_PROCESS}"
    if function.__module__.startswith("hfdp."):
        # Pickled by name, it comes from the cache in a worker's process too.
        compiled.__reduce__ = lambda: function.__name__
    return cast(F, compiled)


def _refuse(*_: Any) -> None:
    raise ValueError(
        "hfdp cannot fit or apply a model while NUMBA_DISABLE_JIT is set, because its kernels "
        "have to be compiled. Unset it, or set it to 0."
    )
