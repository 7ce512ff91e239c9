"""The decorators that compile kernels with Numba and keep them on disk where that is possible."""

import contextlib
import hashlib
import marshal
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_REORDER = {"contract", "reassoc", "nsz"}


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL and follows IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, so that loops over rows use SIMD.

    Each kernel that calls it optimises a copy anew, which may round differently, and which copy a
    call reaches depends on what came from the cache. So that a seed always gives the same result,
    it is inlined, and so must be every helper that calls it.
    """
    return _compile(function, fastmath=_REORDER, forceinline=True)


def helper(function: F) -> F:
    """A function that only kernels may call. Having no entry from Python, it compiles faster."""
    return _compile(function, no_cpython_wrapper=True)


def inlined_helper(function: F) -> F:
    """A `helper` that calls vector code; see `vector_kernel`."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def leaf(function: F) -> F:
    """A `helper` that neither makes nor returns an array. It counts no references to its arrays,
    which in a small function costs more than the work."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined_leaf(function: F) -> F:
    """A `leaf` that calls vector code, or whose many arguments would be passed for each row."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def vector_leaf(function: F) -> F:
    """A `leaf` whose sums may be reordered."""
    return _compile(
        function, no_cpython_wrapper=True, _nrt=False, fastmath=_REORDER, forceinline=True
    )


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
    try:
        compiled = numba.njit(cache=not options["no_cpython_wrapper"], **options)(function)
    except (RuntimeError, OSError):
        # Numba found no folder that it can write to.
        compiled = numba.njit(**options)(function)
    # These are Numba's internals: should they change, the kernel still works without our help.
    with contextlib.suppress(AttributeError):
        _harden(compiled._cache, function)
    with contextlib.suppress(AttributeError):
        _ignore_literals(compiled)
    return cast(F, compiled)


def _ignore_literals(compiled: Any) -> None:
    """Keep Numba from compiling a kernel anew for each constant that another one passes it."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, named: template(
        tuple(map(numba.types.unliteral, args)), named
    )


def _harden(cache: Any, function: Callable[..., Any]) -> None:
    """Make a cache notice edits to the kernels that `function` calls, and survive a bad disk."""
    index_key, load, save = cache._index_key, cache.load_overload, cache.save_overload

    def tolerant(action: Callable[..., Any]) -> Callable[..., Any]:
        def attempt(*args: Any) -> Any:
            with contextlib.suppress(OSError):
                return action(*args)

        return attempt

    def checked_load(signature: Any, context: Any) -> Any:
        # Two processes that save different signatures at once can leave the index crossed.
        found = load(signature, context)
        return found if found and found.signature.args == tuple(signature) else None

    cache._index_key = lambda *args: (index_key(*args), _fingerprint(function))
    cache.load_overload, cache.save_overload = tolerant(checked_load), tolerant(save)


def _fingerprint(function: Any) -> str:
    """Hash a kernel's code, the kernels that it calls, and the constants that they read."""
    code = function.__code__
    digest = hashlib.sha256(code.co_code + marshal.dumps((code.co_consts, code.co_names), 2))
    for name in code.co_names:
        used = function.__globals__.get(name)
        if hasattr(used, "py_func"):
            options = sorted((key, bool(value)) for key, value in used.targetoptions.items())
            digest.update(f"{_fingerprint(used.py_func)}{options}".encode())
        elif isinstance(used, int | float):
            digest.update(repr(used).encode())
    return digest.hexdigest()
