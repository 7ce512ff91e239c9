"""The decorators that compile kernels with Numba and keep them on disk where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from hfdp._compile import internals
from hfdp._compile.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_REORDER = {"contract", "reassoc", "nsz"}

with suppress(ImportError):
    internals.use_names_of_our_own()


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL and follows IEEE arithmetic.

    Other kernels call the same machine code as Python does.
    """
    return _shared(_compile(function))


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, so that loops over rows use SIMD."""
    return _shared(_compile(function, fastmath=_REORDER))


def small_kernel(function: F) -> F:
    """A `kernel` that others call in their inner loops. Each takes a copy of its own."""
    return _compile(function)


def small_vector_kernel(function: F) -> F:
    """The same for a `vector_kernel`."""
    return _compile(function, fastmath=_REORDER, forceinline=True)


def helper(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles faster."""
    return _compile(function, no_cpython_wrapper=True)


def leaf(function: F) -> F:
    """A `helper` that neither makes nor returns an array. It counts no references to its arrays,
    which in a small function costs more than the work."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined_leaf(function: F) -> F:
    """A `leaf` whose many arguments would be passed for each row."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def vector_leaf(function: F) -> F:
    """A `leaf` whose sums may be reordered."""
    return _compile(
        function, no_cpython_wrapper=True, _nrt=False, fastmath=_REORDER, forceinline=True
    )


def _shared(compiled: Any) -> Any:
    # A cached caller finds its callees by name, which only our own are sure to keep.
    if compiled.__module__.startswith("hfdp."):
        with suppress(AttributeError):
            internals.share_code(compiled)
    return compiled


def _compile(function: F, **options: Any) -> F:
    # What is not set here, a kernel would inherit from whichever one calls it first.
    usual = {
        "fastmath": False,
        "forceinline": False,
        "_nrt": True,
        "no_cpython_wrapper": False,
        "no_cfunc_wrapper": True,
    }
    options = {"nogil": True, "error_model": "numpy"} | usual | options
    with suppress(ImportError, AttributeError):
        from hfdp._compile.pipelines import LeanCompiler

        options["pipeline_class"] = LeanCompiler
    compiled = numba.njit(**options)(function)
    # Should Numba's internals change, the kernel still works without our help.
    with suppress(AttributeError):
        internals.ignore_literals(compiled)
    if not options["no_cpython_wrapper"]:
        with suppress(AttributeError):
            internals.install_cache(compiled, KernelCache(compiled))
    if function.__module__.startswith("hfdp."):
        # Pickled by name, it comes from the cache in a worker's process too.
        compiled.__reduce__ = lambda: function.__name__
    return cast(F, compiled)
