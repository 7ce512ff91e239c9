"""The decorators that compile kernels with Numba and keep them on disk where that is possible."""

import contextlib
import hashlib
import marshal
from collections.abc import Callable, Iterator
from types import ModuleType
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


def spliced(function: F) -> F:
    """A long `helper` with a single caller. Its source is compiled as part of that caller.

    Otherwise it, and all that it calls, would be optimised twice.
    """
    return _compile(function, no_cpython_wrapper=True, inline="always")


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

    def full_key(signature: Any, codegen: Any) -> Any:
        brought = [own for family in _families_in(signature) for own in family.kernels()]
        return index_key(signature, codegen), _fingerprint(function), *map(_with_options, brought)

    def checked_load(signature: Any, context: Any) -> Any:
        try:
            found = load(signature, context)
        except OSError:
            return None
        except (ImportError, AttributeError):
            # Another version of hfdp wrote the index, and it names classes that have moved.
            with contextlib.suppress(OSError):
                cache.flush()
            return None
        # Two processes that save different signatures at once can leave the index crossed.
        return found if found and found.signature.args == tuple(signature) else None

    def checked_save(signature: Any, result: Any) -> None:
        # Later processes might not be able to import a family from outside the package.
        if all(family.__module__.startswith("hfdp.") for family in _families_in(signature)):
            with contextlib.suppress(OSError):
                save(signature, result)

    cache._index_key = full_key
    cache.load_overload, cache.save_overload = checked_load, checked_save


def _families_in(types: Any) -> Iterator[Any]:
    """The classes among these Numba types that bring kernels of their own, however nested."""
    for own in types:
        if isinstance(own, numba.types.BaseTuple):
            if hasattr(getattr(own, "instance_class", None), "kernels"):
                yield own.instance_class
            yield from _families_in(own)


def _fingerprint(function: Any) -> str:
    """Hash a kernel's code, the kernels that it calls, and the constants that they read."""
    code = function.__code__
    digest = hashlib.sha256(code.co_code + marshal.dumps((code.co_consts, code.co_names), 2))
    for used in _globals_used(function):
        # `project` calls `ratio.project`, so a kernel can find its own name among those it uses.
        if getattr(used, "py_func", function) is not function:
            digest.update(_with_options(used).encode())
        elif isinstance(used, int | float):
            digest.update(repr(used).encode())
    return digest.hexdigest()


def _with_options(compiled: Any) -> str:
    """The fingerprint of a kernel, and the options that it is compiled with."""
    options = sorted((key, bool(value)) for key, value in compiled.targetoptions.items())
    return f"{_fingerprint(compiled.py_func)}{options}"


def _globals_used(function: Any) -> Iterator[Any]:
    """What a function names in its own module, or as ``module.name`` in another of ours."""
    names = function.__code__.co_names
    for used in map(function.__globals__.get, names):
        if isinstance(used, ModuleType) and used.__name__.startswith("hfdp."):
            yield from map(vars(used).get, names)
        else:
            yield used
